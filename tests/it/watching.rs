//! What a user sees of the command: progress, the log, the help, completions and man pages.

use crate::harness::{Dir, keyed};

/// A join that lasts a while, because the reader of its output waits.
const SLOW: &str = "spilljoin join l.csv r.csv --on k --frames 64 $FLAGS | (sleep 2; cat > /dev/null)";

fn large() -> Dir {
    Dir::with(keyed("k,a", 200_000, 60, |row| row), keyed("k,b", 100_000, 60, |row| row))
}

/// What a command line shows on a terminal of 100 columns.
fn on_terminal(dir: &Dir, line: &str) -> String {
    dir.write("line.sh", format!("stty cols 100 rows 24; {line}"));
    dir.run("TERM=xterm env -u NO_COLOR script -qec 'bash line.sh' /dev/null").text()
}

#[test]
#[ignore = "needs `script`, for a terminal"]
fn a_terminal_shows_a_long_joins_progress_alone_or_on_a_cluster() {
    let dir = large();
    for flags in ["--workers 2", "--processes 2"] {
        let shown = on_terminal(&dir, &format!("FLAGS='{flags}'; {SLOW}"));
        let words = ["ing: ", " rows in, ", " rows/s, ", "MiB spilled, ", " left"];
        assert!(
            shown.split('\r').any(|line| words.iter().all(|word| line.contains(word))),
            "{flags}: {shown:?}"
        );
        assert!(shown.ends_with("\u{1b}[2K") && !shown.contains('\n'), "the line stays: {shown:?}");
    }
    assert_eq!(on_terminal(&dir, &format!("FLAGS=--quiet; {SLOW}")), "");
}

#[test]
#[ignore = "needs `script`, for a terminal"]
fn no_color_leaves_out_every_style() {
    for line in ["spilljoin join -h", "spilljoin join --wrong; true"] {
        assert!(on_terminal(&Dir::new(), line).contains("\u{1b}["));
        assert!(!on_terminal(&Dir::new(), &format!("NO_COLOR=1 {line}")).contains('\u{1b}'));
    }
}

#[test]
fn a_long_join_is_silent_in_a_log() {
    let dir = large();
    // A node that waits for the output's reader is not reported as slow.
    for flags in ["", "--processes 2"] {
        assert_eq!(dir.run(&format!("FLAGS='{flags}'; {SLOW}")).ok().stderr, "");
    }
}

#[test]
fn the_log_has_as_much_as_its_level_asks_for_from_every_node() {
    let dir = large();
    let log = |flags: &str| dir.pair(&format!("--on k --count --frames 8 {flags}")).ok().stderr;
    let [warn, info, trace] = ["warn", "info", "trace"].map(|level| log(&format!("--log-level {level}")));
    assert!(
        warn.is_empty()
            && info.contains("planned")
            && !info.contains("spilling")
            && trace.contains("spilling")
    );
    let cluster = log("--log-level debug --processes 2");
    assert!(cluster.lines().any(|line| line.contains("node 1") && line.contains("a round")), "{cluster}");
}

#[test]
fn the_short_help_starts_with_examples_and_leaves_out_the_experimenters_flags() {
    let help = |line: &str| Dir::new().run(line).text();
    for command in ["spilljoin", "spilljoin join", "spilljoin maintain"] {
        assert!(help(&format!("{command} -h")).starts_with("Examples:"));
    }
    assert!(
        !help("spilljoin join -h").contains("--victim") && help("spilljoin join --help").contains("--victim")
    );
    assert!(help("spilljoin maintain -h").contains("in memory"));
}

#[test]
fn bash_completes_flags_and_their_values() {
    let complete = |words: &str| {
        let call = "COMP_CWORD=$((${#COMP_WORDS[@]} - 1)); _spilljoin spilljoin \"${COMP_WORDS[-1]}\" \"${COMP_WORDS[-2]}\"";
        Dir::new()
            .run(&format!(
                "source <(spilljoin completions bash); COMP_WORDS=({words}); {call}; echo ${{COMPREPLY[@]}}"
            ))
            .text()
    };
    assert_eq!(complete("spilljoin mai"), "maintain\n");
    assert_eq!(complete("spilljoin join --left-enc"), "--left-encoding\n");
    assert_eq!(complete("spilljoin join --how se"), "semi\n");
}

#[test]
fn each_subcommand_has_a_man_page_with_all_of_its_flags() {
    let dir = Dir::new();
    dir.run("spilljoin man pages").ok();
    let page = |name: &str| String::from_utf8(dir.read(&format!("pages/{name}.1"))).unwrap();
    assert!(page("spilljoin-join").contains(r"\-\-victim") && page("spilljoin-join").contains("orders.csv"));
    assert!(
        page("spilljoin-maintain").contains(r"\-\-changes") && !dir.path("pages/spilljoin-node.1").exists()
    );
    assert!(dir.run("spilljoin man").text().contains(r"spilljoin\-join(1)"));
}
