//! Asks `scontrol` what an allocation's variables do not tell.

use std::collections::HashMap;
use std::io::{self, Read};
use std::process::{Command, Stdio};
use std::thread;
use std::time::Duration;

/// Far more than `scontrol` says about the largest allocation.
const MOST_BYTES: u64 = 64 << 20;

/// The `NodeAddr` of the nodes in a list, by name. A node's name need not be one that resolves.
pub(super) fn addresses(list: &str, timeout: Duration) -> HashMap<String, String> {
    parse_addresses(&show("node", list, timeout))
}

/// The memory that a job has asked for, in MiB.
#[derive(Debug, Default, PartialEq, Eq)]
pub(super) struct JobMemory {
    pub per_node: Option<u64>,
    pub per_core: Option<u64>,
}

pub(super) fn job_memory(job: &str, timeout: Duration) -> JobMemory {
    parse_memory(&show("job", job, timeout))
}

/// One line for each node or job, or nothing if `scontrol` does not tell in time.
fn show(entity: &str, id: &str, timeout: Duration) -> String {
    let answer = ask(entity, id, timeout);
    answer.inspect_err(|error| tracing::warn!("no answer from scontrol: {error}")).unwrap_or_default()
}

fn ask(entity: &str, id: &str, timeout: Duration) -> io::Result<String> {
    let mut scontrol = Command::new("scontrol")
        .args(["--oneliner", "show", entity, id])
        .stdin(Stdio::null())
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()?;
    let stdout = scontrol.stdout.take().ok_or(io::ErrorKind::BrokenPipe)?;
    let (sender, answers) = crossbeam_channel::bounded(1);
    let reader = thread::Builder::new().name("scontrol".into()).spawn(move || {
        let mut answer = Vec::new();
        let _ = sender.send(stdout.take(MOST_BYTES).read_to_end(&mut answer).map(|_| answer));
    });
    let answer = reader.and_then(|_| answers.recv_timeout(timeout).map_err(io::Error::other)?);
    let _ = scontrol.kill().and_then(|()| scontrol.wait());
    Ok(String::from_utf8_lossy(&answer?).into_owned())
}

fn field<'a>(line: &'a str, key: &str) -> Option<&'a str> {
    line.split_whitespace().find_map(|word| word.strip_prefix(key))
}

fn parse_addresses(answer: &str) -> HashMap<String, String> {
    let name_and_address = |line| Some((field(line, "NodeName=")?.into(), field(line, "NodeAddr=")?.into()));
    answer.lines().filter_map(name_and_address).collect()
}

/// A heterogeneous job has a line for each component, of which the first counts.
fn parse_memory(answer: &str) -> JobMemory {
    let mebibytes = |key| {
        let size = field(answer.lines().next()?, key)?;
        let mut units = [('M', 1), ('G', 1 << 10), ('T', 1 << 20)].into_iter();
        units.find_map(|(letter, unit)| {
            Some((size.strip_suffix(letter)?.parse::<f64>().ok()? * f64::from(unit)) as u64)
        })
    };
    JobMemory { per_node: mebibytes("MinMemoryNode="), per_core: mebibytes("MinMemoryCPU=") }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_line_gives_a_nodes_address() {
        let answer =
            "NodeName=n1 Arch=x86_64 NodeAddr=10.0.0.1 NodeHostName=a OS=Linux 6.1\nNode n2 not found\n";
        assert_eq!(parse_addresses(answer), [("n1".into(), "10.0.0.1".into())].into());
    }

    #[test]
    fn a_jobs_memory_is_by_the_node_or_by_the_core_or_all_that_there_is() {
        let by_node = parse_memory("JobId=7 MinMemoryNode=1.50G\nJobId=8 MinMemoryCPU=1M\n");
        assert_eq!(by_node, JobMemory { per_node: Some(1536), per_core: None });
        assert_eq!(parse_memory("MinMemoryCPU=300M"), JobMemory { per_node: None, per_core: Some(300) });
        assert_eq!(parse_memory("MinMemoryNode=0"), JobMemory::default());
    }
}
