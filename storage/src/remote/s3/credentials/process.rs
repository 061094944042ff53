//! Runs a profile's `credential_process`.

use std::io::{self, Read};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use reqsign::{CommandExecute, CommandOutput};
use tokio::sync::oneshot;

use crate::{POLL_INTERVAL, Secret};

/// The program may be waiting for a login, but a job must not wait for ever.
const TIME_LIMIT: Duration = Duration::from_secs(60);
/// Far more than any keys take.
const MOST_OUTPUT_BYTES: u64 = 1 << 20;

/// A command line, which is split as AWS's own tools split it. `reqsign` knows no single quotes.
#[derive(Debug)]
pub(super) struct CommandLine(pub Secret);

/// Dropping it ends the program.
struct Program(Child);

impl Drop for Program {
    fn drop(&mut self) {
        _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

impl CommandExecute for CommandLine {
    async fn command_execute(&self, _: &str, _: &[&str]) -> reqsign::Result<CommandOutput> {
        let output = tokio::time::timeout(TIME_LIMIT, self.run()).await;
        let late = || io::Error::other(format!("it did not end within {} s", TIME_LIMIT.as_secs()));
        let output = output.unwrap_or_else(|_| Err(late()));
        output.map_err(|error| reqsign::Error::unexpected(format!("credential_process failed: {error}")))
    }
}

impl CommandLine {
    async fn run(&self) -> io::Result<CommandOutput> {
        let words = shell_words::split(&self.0.0).map_err(io::Error::other)?;
        let (name, arguments) = words.split_first().ok_or_else(|| io::Error::other("it names no program"))?;
        // Standard input may be a table, or a node's link to its launcher.
        let child = Command::new(name)
            .args(arguments)
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn();
        let mut program =
            Program(child.map_err(|error| io::Error::other(format!("cannot run {name}: {error}")))?);
        let stdout = read_in_thread(program.0.stdout.take())?;
        let stderr = read_in_thread(program.0.stderr.take())?;
        let stdout = stdout.await.map_err(io::Error::other)??;
        let status = loop {
            match program.0.try_wait()? {
                Some(status) => break status,
                None => tokio::time::sleep(POLL_INTERVAL).await,
            }
        };
        // An agent that a successful program leaves running may keep its standard error open.
        let stderr = if status.success() { Vec::new() } else { stderr.await.map_err(io::Error::other)?? };
        Ok(CommandOutput { status: status.code().unwrap_or(-1), stdout, stderr })
    }
}

fn read_in_thread(
    pipe: Option<impl Read + Send + 'static>,
) -> io::Result<oneshot::Receiver<io::Result<Vec<u8>>>> {
    let pipe = pipe.ok_or(io::ErrorKind::BrokenPipe)?;
    let (sender, receiver) = oneshot::channel();
    std::thread::Builder::new().name("credentials".into()).spawn(move || {
        let mut bytes = Vec::new();
        _ = sender.send(pipe.take(MOST_OUTPUT_BYTES).read_to_end(&mut bytes).map(|_| bytes));
    })?;
    Ok(receiver)
}
