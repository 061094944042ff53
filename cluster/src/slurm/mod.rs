//! The hosts of the Slurm allocation that this process runs in, and what it grants on each.

mod hostlist;
mod scontrol;
mod srun;

use std::time::Duration;

use self::scontrol::JobMemory;
use crate::hosts::{Grant, Host};

const JOB: &str = "SLURM_JOB_ID";
const NODES: &str = "SLURM_JOB_NODELIST";
const CORES: &str = "SLURM_JOB_CPUS_PER_NODE";
const MEMORY_PER_NODE: &str = "SLURM_MEM_PER_NODE";
const MEMORY_PER_CORE: &str = "SLURM_MEM_PER_CPU";
const MEMORY_PER_GPU: &str = "SLURM_MEM_PER_GPU";
/// Such as `2`, or `a100:2,v100:1`.
const GPUS_PER_NODE: &str = "SLURM_GPUS_PER_NODE";
/// The node that this process runs on. It is not set on a login host.
const OWN_NODE: &str = "SLURMD_NODENAME";
const OWN_STEPS_TASKS: &str = "SLURM_STEP_NUM_TASKS";
const OWN_TASK: &str = "SLURM_PROCID";
/// It is set in a step that `srun --pty` has started.
const TERMINAL_PORT: &str = "SLURM_PTY_PORT";
/// A heterogeneous job has each variable once for each component. These end the names of the first component's,
/// since Slurm 20.02 and before it.
const FIRST_COMPONENT_SUFFIXES: [&str; 2] = ["_HET_GROUP_0", "_PACK_GROUP_0"];

const MIB: u64 = 1 << 20;
/// Slurm kills a job that passes its limit, and counts its own processes and unwritten pages against that.
/// So one part in so many of the memory is left alone.
const SPARE_PARTS: u64 = 10;
/// What the launcher needs on its own node, and what it and an srun add for each node of the job.
const LAUNCHER_BYTES: u64 = 64 * MIB;
const LAUNCHER_BYTES_PER_NODE: u64 = 12 * MIB;

/// Why the allocation cannot be used.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs)]
pub enum AllocationError {
    #[error(
        "--slurm needs an allocation, but {0} is not set; run the command with salloc, or in a script for \
         sbatch"
    )]
    Outside(&'static str),
    #[error(
        "--slurm starts its own processes, but srun has started this command {0} times; run it once, without \
         srun"
    )]
    ManyLaunchers(u64),
    #[error("cannot use {variable}={value:?}: {problem}; leave it as Slurm sets it, or use --hosts")]
    Invalid { variable: &'static str, value: String, problem: &'static str },
}

/// The nodes of this allocation. Slurm has `timeout` to tell their addresses, or else their names are used.
pub fn allocated_hosts(timeout: Duration) -> Result<Vec<Host>, AllocationError> {
    let environment = Environment(&|variable| std::env::var(variable).ok());
    // salloc and sbatch put the job's memory in variables, but an srun that makes its own allocation does not.
    let job = environment.get(JOB).filter(|_| environment.is_interactive_shell());
    let asked = job.map(|job| scontrol::job_memory(&job, timeout)).unwrap_or_default();
    let mut hosts = environment.hosts(&asked)?;
    let addresses = scontrol::addresses(&environment.required(NODES)?, timeout);
    for host in &mut hosts {
        if let Some(address) = addresses.get(&host.name) {
            host.address.clone_from(address);
        }
    }
    Ok(hosts)
}

/// Gives the value of a variable.
struct Environment<'a>(&'a dyn Fn(&str) -> Option<String>);

impl Environment<'_> {
    fn hosts(&self, asked: &JobMemory) -> Result<Vec<Host>, AllocationError> {
        let names =
            hostlist::names(&self.required(NODES)?).map_err(|problem| self.invalid(NODES, problem))?;
        let cores =
            hostlist::counts(&self.required(CORES)?).map_err(|problem| self.invalid(CORES, problem))?;
        if cores.len() != names.len() || cores.contains(&0) {
            return Err(self.invalid(CORES, "it does not give cores for each node of the job"));
        }
        if let Some(tasks @ 2..) = self.number(OWN_STEPS_TASKS)?
            && !self.is_interactive_shell()
        {
            return Err(AllocationError::ManyLaunchers(tasks));
        }
        let own_node = self.get(OWN_NODE);
        let mut hosts = Vec::new();
        for (name, cores) in names.iter().zip(cores) {
            let mut host: Host = name.parse().map_err(|problem| self.invalid(NODES, problem))?;
            let has_launcher = own_node.as_ref() == Some(name);
            let memory =
                self.memory(cores, asked)?.map(|bytes| less_headroom(bytes, has_launcher, names.len()));
            host.grant = Some(Grant { cores, memory });
            hosts.push(host);
        }
        Ok(hosts)
    }

    /// Of the shells that `srun --pty` starts, only task 0 has the terminal. So a command typed there runs once.
    fn is_interactive_shell(&self) -> bool {
        self.get(TERMINAL_PORT).is_some() && self.get(OWN_TASK).as_deref() == Some("0")
    }

    /// The job's GPUs on each node, if it asked for them by the node.
    fn gpus_per_node(&self) -> Option<u64> {
        let count = |kind: &str| kind.rsplit(':').next()?.parse::<u32>().ok().map(u64::from);
        self.get(GPUS_PER_NODE)?.split(',').map(count).sum()
    }

    /// The job's memory on a node with so many cores, unless it has all that there is, which Slurm calls 0.
    fn memory(&self, cores: usize, asked: &JobMemory) -> Result<Option<u64>, AllocationError> {
        let by_cores =
            self.number(MEMORY_PER_CORE)?.or(asked.per_core).map(|each| each.saturating_mul(cores as u64));
        let by_gpus = self
            .number(MEMORY_PER_GPU)?
            .zip(self.gpus_per_node())
            .map(|(each, gpus)| each.saturating_mul(gpus));
        let mebibytes = self.number(MEMORY_PER_NODE)?.or(asked.per_node).or(by_cores).or(by_gpus);
        Ok(mebibytes.filter(|&mebibytes| mebibytes > 0).map(|mebibytes| mebibytes.saturating_mul(MIB)))
    }

    fn get(&self, variable: &str) -> Option<String> {
        let mut suffixes = FIRST_COMPONENT_SUFFIXES.into_iter().chain([""]);
        suffixes.find_map(|suffix| self.0(&format!("{variable}{suffix}")).filter(|value| !value.is_empty()))
    }

    fn required(&self, variable: &'static str) -> Result<String, AllocationError> {
        self.get(variable).ok_or(AllocationError::Outside(variable))
    }

    fn number(&self, variable: &'static str) -> Result<Option<u64>, AllocationError> {
        let number = self.get(variable).map(|value| value.parse()).transpose();
        number.map_err(|_| self.invalid(variable, "it is not a whole number"))
    }

    fn invalid(&self, variable: &'static str, problem: &'static str) -> AllocationError {
        AllocationError::Invalid { variable, value: self.get(variable).unwrap_or_default(), problem }
    }
}

/// A node's cap, given the job's memory on its host. It always keeps at least half.
fn less_headroom(bytes: u64, has_launcher: bool, nodes: usize) -> u64 {
    let launcher = if has_launcher { LAUNCHER_BYTES + LAUNCHER_BYTES_PER_NODE * nodes as u64 } else { 0 };
    let headroom = bytes / SPARE_PARTS + launcher;
    bytes - headroom.min(bytes / 2)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each host's cores and MiB, in an allocation of three nodes with these further or other variables.
    fn grants(variables: &[(&str, &str)]) -> Result<Vec<(usize, Option<u64>)>, String> {
        let all = [variables, &[(NODES, "n[1-3]"), (CORES, "4(x2),2")]].concat();
        let get =
            |wanted: &str| all.iter().find(|(name, _)| *name == wanted).map(|(_, value)| (*value).into());
        let hosts = Environment(&get).hosts(&JobMemory::default()).map_err(|error| error.to_string())?;
        let grants = hosts.iter().map(|host| host.grant.unwrap());
        Ok(grants.map(|grant| (grant.cores, grant.memory.map(|bytes| bytes / MIB))).collect())
    }

    #[test]
    fn memory_is_granted_by_the_node_or_by_the_core_or_without_limit() {
        let by_node = grants(&[(MEMORY_PER_NODE, "1000")]).unwrap();
        assert_eq!(by_node, [(4, Some(900)), (4, Some(900)), (2, Some(900))]);
        let by_core = grants(&[(MEMORY_PER_CORE, "500")]).unwrap();
        assert_eq!(by_core, [(4, Some(1800)), (4, Some(1800)), (2, Some(900))]);
        for unlimited in [&[][..], &[(MEMORY_PER_NODE, "0")], &[(MEMORY_PER_CORE, "0")]] {
            assert_eq!(grants(unlimited).unwrap(), [(4, None), (4, None), (2, None)]);
        }
    }

    #[test]
    fn memory_is_granted_by_the_gpu_if_each_nodes_gpus_are_known() {
        let cap = |gpus| grants(&[(MEMORY_PER_GPU, "500"), (GPUS_PER_NODE, gpus)]).unwrap()[0].1;
        assert_eq!(["2", "a100:3,v100:1", ""].map(cap), [Some(900), Some(1800), None]);
    }

    #[test]
    fn the_launchers_node_leaves_it_room_but_keeps_half() {
        let caps = |memory| grants(&[(MEMORY_PER_NODE, memory), (OWN_NODE, "n2")]).unwrap();
        assert_eq!(caps("1000"), [(4, Some(900)), (4, Some(800)), (2, Some(900))]);
        assert_eq!(caps("100")[1], (4, Some(50)));
    }

    #[test]
    fn an_allocation_that_makes_no_sense_is_refused_with_the_variable() {
        let cases = [
            ((NODES, ""), "salloc"),
            ((NODES, "n[1-"), NODES),
            ((NODES, "a,b,-oProxyCommand"), "dash"),
            ((CORES, "4,2"), CORES),
            ((CORES, "0(x3)"), CORES),
            ((MEMORY_PER_NODE, "lots"), MEMORY_PER_NODE),
            ((OWN_STEPS_TASKS, "3"), "without srun"),
        ];
        for (variable, words) in cases {
            let error = grants(&[variable]).unwrap_err();
            assert!(error.contains(words), "{error}");
        }
    }
}
