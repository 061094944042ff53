//! `spilljoin completions` and `spilljoin man`, from the same definition as the help.

use std::io::Write;
use std::path::PathBuf;

use clap::Command;
use clap_complete::Shell;

use super::failure::Failure;

pub fn completions(shell: Shell, command: Command) -> Result<(), Failure> {
    // The one-sided reading flags are left out of the help for brevity, but should complete.
    let is_one_sided = |flag: &clap::Arg| {
        flag.get_long().is_some_and(|name| name.starts_with("left-") || name.starts_with("right-"))
    };
    let mut command = command.mut_subcommands(|sub| {
        sub.mut_args(|flag| if is_one_sided(&flag) { flag.hide(false) } else { flag })
    });
    // The generator panics if its writer fails, so it writes to memory first.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut command, "spilljoin", &mut script);
    Ok(std::io::stdout().write_all(&script)?)
}

/// Writes every page into a directory, or prints the main page.
pub fn man(dir: Option<PathBuf>, command: Command) -> Result<(), Failure> {
    let command = with_examples_last(command);
    let Some(dir) = dir else { return Ok(clap_mangen::Man::new(command).render(&mut std::io::stdout())?) };
    let written = std::fs::create_dir_all(&dir).and_then(|()| clap_mangen::generate_to(command, &dir));
    written.map_err(|source| spilljoin_types::Error::Write { path: dir, source }.into())
}

/// The help starts with examples, but a man page starts with its name, so there they go at the end.
fn with_examples_last(mut command: Command) -> Command {
    if let Some(examples) = command.get_before_help().cloned() {
        command = command.after_long_help(examples);
    }
    command.mut_subcommands(with_examples_last)
}
