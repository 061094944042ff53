//! `--resumable`: a job that is stopped goes on where it was, and gives the rows of an undisturbed one.

mod hazards;
mod kills;
mod queries;
mod samples;
mod slices;

use std::fs;
use std::process::Child;

use crate::harness::{Dir, Rows, children, finish, in_order, is_running, signal, wait_until};

/// CSV with a hot key, null keys, keys that the other side lacks, and values of two lines.
fn awkward(header: &str, rows: usize, hot_every: usize, first_key: usize, keys: usize) -> String {
    let line = |row: usize| match row {
        _ if row % 97 == 5 => format!(",null {row}\n"),
        _ if row.is_multiple_of(hot_every) => format!("7,hot {row}\n"),
        _ => format!("{},\"{row}\n{row},{:x<20}\"\n", first_key + row * 7 % keys, ""),
    };
    format!("{header}\n") + &(0..rows).map(line).collect::<String>()
}

/// Two inputs of about the same size, which are sliced by key.
fn two_large() -> (String, String) {
    (awkward("k,a", 12_000, 2, 0, 9001), awkward("k,b", 9000, 4000, 3000, 9001))
}

/// A large input and a small one, which are sliced by position.
fn large_and_small() -> (String, String) {
    (awkward("k,a", 12_000, 2, 0, 500), awkward("k,b", 300, 200, 400, 200))
}

fn names(dir: &Dir, folder: &str) -> Vec<String> {
    let entries = fs::read_dir(dir.path(folder)).into_iter().flatten().flatten();
    let mut names: Vec<_> = entries.map(|entry| entry.file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

fn markers(dir: &Dir) -> Vec<String> {
    names(dir, "out/_spilljoin").into_iter().filter(|name| name.starts_with("slice-")).collect()
}

fn is_finished(dir: &Dir) -> bool {
    dir.path("out/_SUCCESS").exists()
}

/// The rows of every part in `out`, read without spilljoin.
#[track_caller]
pub fn result(dir: &Dir) -> Rows {
    let mut rows = result_in_order(dir);
    rows[1..].sort();
    rows
}

/// The same, in the order of the parts and of the lines in each.
#[track_caller]
fn result_in_order(dir: &Dir) -> Rows {
    assert!(is_finished(dir));
    let parts = names(dir, "out").into_iter().filter(|name| !name.starts_with('_'));
    let read = |name: String| match format!("out/{name}") {
        path if path.ends_with(".parquet") => dir.parquet_table(&path),
        path => in_order(&String::from_utf8(dir.read(&path)).unwrap()),
    };
    let parts: Vec<_> = parts.map(read).collect();
    let rows: Rows = parts.iter().flat_map(|part| &part[1..]).cloned().collect();
    [vec![parts[0][0].clone()], rows].concat()
}

/// The slices of the last report, and how many of them it reused.
fn resume(dir: &Dir) -> (usize, usize) {
    let report = dir.report();
    let count = |field: &str| report["resume"][field].as_u64().unwrap() as usize;
    (count("slices"), count("reused"))
}

/// Starts a job in an empty `out`, and freezes its launcher once it has finished at least so many slices.
fn frozen(dir: &Dir, arguments: &str, slices: usize) -> Child {
    for _ in 0..20 {
        let _ = fs::remove_dir_all(dir.path("out"));
        let mut child =
            if arguments.starts_with("query ") { dir.start_command(arguments) } else { dir.start(arguments) };
        wait_until("slices are finished", || {
            markers(dir).len() >= slices || child.try_wait().unwrap().is_some()
        });
        if child.try_wait().unwrap().is_none() {
            signal(child.id(), "STOP");
            let asked = arguments.split("--resumable=").nth(1).and_then(|rest| rest.split(' ').next());
            let total: usize = asked.unwrap().parse().unwrap();
            // Two slices may be under way, and a third must not have begun.
            if (slices..total - 2).contains(&markers(dir).len()) {
                return child;
            }
            signal(child.id(), "CONT");
        }
        finish(child).ok();
    }
    panic!("the job always ended before it could be stopped");
}

/// Leaves a job in `out` unfinished, and gives the number of its finished slices, which is at least 3.
pub fn interrupt(dir: &Dir, arguments: &str) -> usize {
    let mut launcher = frozen(dir, arguments, 3);
    let nodes = children(launcher.id());
    launcher.kill().unwrap();
    launcher.wait().unwrap();
    wait_until("the nodes are gone", || !nodes.iter().copied().any(is_running));
    markers(dir).len()
}
