//! `spilljoin completions` and `spilljoin man`, from the same definition as the help.

use std::io::Write;
use std::path::{Path, PathBuf};

use clap::Command;
use clap_complete::Shell;

use super::Failure;

pub fn completions(shell: Shell, command: Command) -> Result<(), Failure> {
    // The one-sided reading flags are left out of the help for brevity, but should complete.
    let is_one_sided = |flag: &clap::Arg| {
        flag.get_long().is_some_and(|name| name.starts_with("left-") || name.starts_with("right-"))
    };
    let mut command = command.mut_subcommands(|sub| {
        sub.mut_args(|flag| if is_one_sided(&flag) { flag.hide(false) } else { flag })
    });
    // The generator panics if its writer fails.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut command, "spilljoin", &mut script);
    Ok(std::io::stdout().write_all(&script)?)
}

/// Writes every page into a directory, or prints the first.
pub fn man(dir: Option<PathBuf>, command: Command) -> Result<(), Failure> {
    let command = with_examples_last(command);
    let Some(dir) = dir else { return Ok(clap_mangen::Man::new(command).render(&mut std::io::stdout())?) };
    let write =
        |dir: &Path| std::fs::create_dir_all(dir).and_then(|()| clap_mangen::generate_to(command, dir));
    write(&dir).map_err(|source| spilljoin_formats::Error::Write { path: dir, source }.into())
}

/// A man page has no text before its name.
fn with_examples_last(command: Command) -> Command {
    let examples = command.get_before_help().cloned();
    examples.into_iter().fold(command, Command::after_long_help).mut_subcommands(with_examples_last)
}
