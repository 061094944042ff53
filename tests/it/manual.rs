//! The README's example gives what the README shows.

use crate::harness::Dir;

#[test]
fn the_first_command_gives_the_rows_shown_below_it() {
    let readme = include_str!("../../README.md");
    let command = readme.lines().find_map(|line| line.strip_prefix("cargo run --release -- ")).unwrap();
    let shown = readme.split_once("```csv\n").unwrap().1.split_once("```").unwrap().0;
    let dir = Dir::new();
    std::os::unix::fs::symlink(concat!(env!("CARGO_MANIFEST_DIR"), "/examples"), dir.path("examples"))
        .unwrap();
    dir.run(&format!("spilljoin {command}")).gives(shown);
}
