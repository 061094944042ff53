//! A list of paths as one input.

use spilljoin::{Cluster, ErrorKind, Input, Join};

use crate::harness::{BINARY, Dir, keyed, table};
use crate::oracle::{self, assert_same};

fn scattered() -> Dir {
    let dir = Dir::new();
    dir.write("z.csv", "k,a\n1,p\n")
        .write("dir/1.csv", "a;k\nq;2\n")
        .write("dir/year=2024/2.csv", "k,b\n3,x\n")
        .write("glob/3.tsv", "k\ta\n4\tr\n")
        .write("glob/4.txt", "k,a\n9,unwanted\n");
    dir
}

#[test]
fn files_directories_and_globs_are_merged_by_name_on_threads_and_processes() {
    let dir = scattered();
    for flags in ["--workers 1", "--workers 3", "--processes 3"] {
        dir.query("select z.* from read(['z.csv', 'dir', 'glob/*.tsv', 'z.csv'])", flags)
            .gives("k,a,b,year\n1,p,,\n1,p,,\n2,q,,\n3,,x,2024\n4,r,,\n");
    }
}

#[test]
fn the_library_reads_a_list_in_its_own_order() {
    let dir = scattered();
    dir.write("r.csv", "k,c\n1,u\n2,v\n4,w\n");
    let left = Input::paths(["z.csv", "glob/3.tsv", "dir/1.csv"].map(|name| dir.path(name)));
    let join = Join::of(left, Input::path(dir.path("r.csv"))).on("k", "k");
    join.keep_order().write(dir.path("out.csv")).unwrap();
    assert_eq!(dir.read("out.csv"), b"k,a,c\n1,p,u\n4,r,w\n2,q,v\n");

    let empty = Join::of(Input::paths([""; 0]), Input::path(dir.path("r.csv"))).on("k", "k");
    assert_eq!(empty.count().unwrap_err().kind(), ErrorKind::Usage);
}

#[test]
fn a_path_without_files_or_a_pipe_is_named_in_the_error() {
    let dir = scattered();
    dir.write("x.jsonl", "{\"k\": 1}\n");
    for flags in ["", "--processes 2"] {
        for (path, words) in [("absent.csv", "absent.csv"), ("*.absent", "*.absent"), ("x.jsonl", "x.jsonl")]
        {
            dir.query(&format!("select * from read(['z.csv', '{path}'])"), flags).fails(&[words]);
        }
    }
    for (list, words) in
        [("['z.csv', '-']", "cannot have a pipe"), ("[]", "is empty"), ("['z.csv', 1]", "a list of paths")]
    {
        let ended = dir.query(&format!("select * from read({list})"), "");
        assert!(ended.code == Some(2) && ended.stderr.contains(words), "{ended:?}");
    }
}

#[test]
fn neither_the_output_nor_the_report_may_replace_a_file_of_the_list() {
    let dir = scattered();
    for select in ["*", "count(*)"] {
        for flags in ["-o dir/1.csv", "-o dir/1.csv --processes 2", "--report dir/1.csv"] {
            let line = format!("spilljoin query \"select {select} from read(['z.csv', 'dir'])\" {flags}");
            dir.run(&line).fails(&["dir/1.csv"]);
        }
    }
    let list = Input::paths([dir.path("z.csv"), dir.path("dir")]);
    let join = Join::of(list, Input::path(dir.path("z.csv"))).on("k", "k");
    assert!(join.clone().write(dir.path("dir/1.csv")).is_err());
    assert!(join.cluster(Cluster::processes(BINARY, 2)).write(dir.path("dir/1.csv")).is_err());
    assert_eq!(dir.read("dir/1.csv"), b"a;k\nq;2\n");
}

#[test]
fn hosts_with_their_own_files_each_read_the_paths_that_they_have() {
    let dir = Dir::new();
    dir.write("a0.csv", "k\n1\n").write("a1.csv", "k\n2\n").write("b1.csv", "k\n3\n");
    dir.write("hosts", "alpha 127.0.0.1\nbeta 127.0.0.1\ngamma 127.0.0.1\n");
    let flags = "--hosts hosts --launch env --remote-binary $(which spilljoin) --local-inputs";
    dir.query("select * from read(['a{node}.csv', 'b{node}.csv'])", flags).gives("k\n1\n2\n3\n");
}

#[test]
fn a_resumable_join_reuses_its_result_until_a_file_of_the_list_changes() {
    let [first, second, changed] = [0, 1, 2].map(|part| keyed("k,a", 3000, 20, |row| 3 * row + part));
    let right = keyed("k,b", 4000, 9, |row| row * 2);
    let dir = Dir::with(&first, &right);
    dir.write("m.csv", &second);
    let run = |second: &str| {
        let left = Input::paths([dir.path("l.csv"), dir.path("m.csv")]);
        let join = Join::of(left, Input::path(dir.path("r.csv"))).on("k", "k").resumable_in(3);
        let monitor = spilljoin::Monitor::new();
        join.monitor(&monitor).write(dir.path("out/")).unwrap();
        let both = first.clone() + second.split_once('\n').unwrap().1;
        let found = table(&dir.query("select * from 'out'", "").text());
        assert_same(&found, &oracle::join(&both, &right, 1, "inner", false), "a list");
        let report: serde_json::Value = serde_json::from_str(&monitor.report().unwrap().to_json()).unwrap();
        report["resume"]["reused"].as_u64().unwrap()
    };
    assert_eq!([run(&second), run(&second)], [0, 3]);
    dir.write("m.csv", &changed);
    assert_eq!(run(&changed), 0);
}
