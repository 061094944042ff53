//! The generators, and every experiment at a tiny scale.

use crate::harness::{Dir, Rows, keyed, table};

#[test]
fn generated_shares_add_up_to_the_whole_in_any_format() {
    let dir = Dir::with("", "key\n");
    let flags = "wisconsin --rows 1000 --records 3-large --large-share 0.2 --keys zipf --seed 5";
    let whole = dir.run(&format!("spilljoin generate {flags}")).text();
    assert!(
        whole
            .lines()
            .skip(1)
            .all(|line| (699..1500).contains(&line.len()) || (8191..10_240).contains(&line.len()))
    );
    dir.run(&format!("for i in 0 1 2; do spilljoin generate {flags} --node $i --nodes 3 -o t/ --output-format parquet; done")).ok();
    dir.join("t r.csv --on key --how anti").gives(&whole);
    assert_ne!(dir.run(&format!("spilljoin generate {flags}0")).text(), whole);
}

#[test]
fn every_tpch_line_item_has_its_order() {
    let dir = Dir::new();
    dir.run("spilljoin generate tpch lineitem --scale 0.01 -o l.parquet & spilljoin generate tpch orders --scale 0.01 -o o.csv; wait").ok();
    dir.join("l.parquet o.csv --on l_orderkey=o_orderkey --count").gives("60175\n");
}

/// Runs a study, checks its plots, and gives its table.
fn study(name: &str, flags: &str) -> Rows {
    let dir = Dir::new();
    let ended = dir.run(&format!("spilljoin experiment {name} --repeats 2 --spill-dir spill {flags}")).ok();
    assert!(ended.stderr.contains(&format!("{name}: 0 of ")));
    let files = ended.text();
    assert!(
        files.lines().count() > 1
            && files
                .lines()
                .skip(1)
                .all(|plot| String::from_utf8(dir.read(plot)).unwrap().contains("<polyline"))
    );
    table(&String::from_utf8(dir.read(&format!("results/{name}.csv"))).unwrap())
}

/// The mean of a column over the rows that have all the `column=value` conditions.
fn mean(rows: &Rows, column: &str, conditions: &str) -> f64 {
    let position = |name: &str| rows[0].iter().position(|known| known == name).unwrap();
    let holds = |row: &&Vec<String>| {
        conditions
            .split(',')
            .filter_map(|c| c.split_once('='))
            .all(|(name, value)| row[position(name)] == value)
    };
    let values: Vec<f64> =
        rows[1..].iter().filter(holds).map(|row| row[position(column)].parse().unwrap()).collect();
    values.iter().sum::<f64>() / values.len() as f64
}

#[test]
fn few_partitions_spill_more() {
    let rows = study("partitions", "--scale 0.002");
    let spilled = |partitions| {
        mean(
            &rows,
            "spilled",
            &format!("case=measured: fixed for all rounds,input_mib=8192,partitions={partitions}"),
        )
    };
    assert!(spilled(2) > 2.0 * spilled(20));
    assert_eq!(mean(&rows, "shapiro", "input_mib=8192"), 83.0);
}

#[test]
fn append_is_nearly_as_full_as_best_fit_for_far_less_searching() {
    let rows = study("insertion", "--scale 0.02");
    let of =
        |column, policy| mean(&rows, column, &format!("records=1-large,large_percent=0,policy={policy}"));
    assert!(
        of("fullness", "append:8") > of("fullness", "best-fit") - 2.0
            && of("searched", "append:8") * 5.0 < of("searched", "best-fit")
    );
    let rows = study("insertion-parameters", "--scale 0.02");
    let fullness = |parameter| {
        mean(&rows, "fullness", &format!("policy=append: frames,large_percent=10,parameter={parameter}"))
    };
    assert!(fullness(8) > fullness(1));
}

#[test]
fn grow_steal_writes_more_sequentially() {
    let rows = study("growth", "--scale 0.002");
    let random = |policy| mean(&rows, "random_writes", &format!("input_over_memory=100,policy={policy}"));
    assert!(random("grow-steal") * 2.0 < random("no-grow-no-steal"));
}

#[test]
fn every_victim_policy_spills_about_the_ideal() {
    let rows = study("victims", "--scale 0.004");
    assert_eq!(rows.len() - 1, 14 * 4 * 13);
    assert!((0.5..2.0).contains(&mean(
        &rows,
        "spilled_over_ideal",
        "policy=largest-size,input_over_memory=4"
    )));
}

#[test]
fn optimisations_and_the_hybrid_algorithms_save_disk_traffic() {
    let rows = study("optimisations", "--scale 0.01");
    for case in ["role-reversal", "key-filter"] {
        let io = |setting| mean(&rows, "io_over_input", &format!("case={case},setting={setting}"));
        assert!(io("on") < io("off"), "{case}");
    }
    let rows = study("algorithms", "--scale 0.01");
    assert_eq!(
        ["dynamic-hybrid", "grace"].map(|name| mean(
            &rows,
            "io_over_input",
            &format!("input_over_memory=0.5,setting={name}")
        ) > 0.0),
        [false, true]
    );
}

#[test]
fn scalability_runs_divide_the_rows_and_keep_their_caps() {
    let rows = study("speed-up", "--scale 0.004 --processes 4");
    assert_eq!(mean(&rows, "rows_per_worker", "count=1"), 4.0 * mean(&rows, "rows_per_worker", "count=4"));
    let rows = study("scale-up", "--scale 0.01 --workers 2");
    assert!(
        mean(&rows, "seconds", "series=projection,count=1000")
            > mean(&rows, "seconds", "series=measured,count=1")
    );
    assert!(mean(&study("memory", "--scale 0.004 --workers 2"), "peak_mib", "cap_mib=64") <= 64.0);
    let rows = study("skew", "--scale 0.01 --workers 4");
    let busiest = |exchange| mean(&rows, "busiest_over_mean", &format!("exponent=2,series={exchange}"));
    assert!(busiest("auto") * 1.5 < busiest("hash"));
}

#[test]
fn speed_up_takes_its_counts_its_cap_and_further_flags() {
    let rows = study("speed-up", "--scale 0.004 --counts 5,3 --memory 200MiB -- --exchange broadcast");
    assert_eq!(rows[1..].iter().map(|row| &*row[2]).collect::<Vec<_>>(), ["1", "1", "3", "3", "5", "5"]);
    let of_five = |column| mean(&rows, column, "count=5");
    assert_eq!(of_five("memory_cap_mib"), 200.0);
    assert!(0.0 < of_five("mean_peak_mib") && of_five("mean_peak_mib") <= of_five("peak_mib"));
    assert!((of_five("input_mib") / (2.0 * 0.004 * 1024.0) - 1.0).abs() < 0.05);
    // Each process sends its share of one input to the four others.
    assert!((of_five("sent_mib") / (2.0 * of_five("input_mib")) - 1.0).abs() < 0.1);
    let refused = Dir::new().run("spilljoin experiment speed-up --processes 4 --counts 8");
    assert_eq!(refused.code, Some(2));
    assert!(refused.stderr.contains("--counts has 8, but there are only 4"), "{}", refused.stderr);
}

#[test]
#[ignore = "needs root"]
fn the_namespaces_script_runs_a_join_on_its_hosts_and_removes_them() {
    let dir = Dir::with("k,a\n1,p\n2,q\n", "k,b\n1,x\n");
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/workloads/bench/namespaces");
    let join = "spilljoin join l.csv r.csv --on k --workers 1 --report report.json";
    let said = dir.run(&format!("'{script}' 3 1gbit {join}")).gives("k,a,b\n1,p,x\n");
    assert!(said.contains("3 hosts, with links"), "{said}");
    let report = dir.report();
    let prefix = report["processes"][2]["host"].as_str().unwrap().strip_suffix('2').unwrap();
    assert!(!dir.run("ip netns list").text().contains(prefix));
}

#[test]
fn on_hosts_a_process_sends_what_all_its_workers_send() {
    let dir = Dir::new();
    dir.write("hosts", "first 127.0.0.1\nsecond 127.0.0.1\n");
    let flags = "--scale 0.02 --repeats 1 --hosts hosts --launch 'env HOST={host}' -- --workers 3";
    dir.run(&format!("spilljoin experiment scale-up {flags}")).ok();
    let rows = table(&String::from_utf8(dir.read("results/scale-up.csv")).unwrap());
    let of_two = |column| mean(&rows, column, "series=measured,count=2");
    assert_eq!(of_two("workers"), 6.0);
    assert!((0.5..0.7).contains(&(of_two("most_sent_mib_per_process") / of_two("sent_mib"))));
}

#[test]
fn a_saved_table_gives_the_same_plots_with_legends_in_words() {
    let dir = Dir::new();
    let files = dir.run("spilljoin experiment algorithms --scale 0.001").text();
    let plots: Vec<_> = files.lines().skip(1).collect();
    let read = || plots.iter().map(|plot| String::from_utf8(dir.read(plot)).unwrap()).collect::<Vec<_>>();
    let drawn = read();
    assert!(drawn[0].contains("All partitions go to disk (grace)") && drawn[0].contains("Ideal"));
    let redrawn = dir.run("rm results/*.svg; spilljoin experiment algorithms --redraw").text();
    assert_eq!(redrawn.lines().collect::<Vec<_>>(), plots);
    assert_eq!(read(), drawn);
}

#[test]
fn a_table_that_is_missing_damaged_or_of_another_study_is_not_drawn() {
    let dir = Dir::new();
    let redraw = || dir.run("spilljoin experiment victims --redraw");
    redraw().fails(&["results/victims.csv"]);
    dir.write("results/victims.csv", "table,policy\nsmall\n");
    redraw().fails(&["results/victims.csv", "line 2 has 1 values for 2 columns"]);
    dir.write("results/victims.csv", "count,seconds\n1,2\n");
    redraw().fails(&["no measurements of the victims study"]);
}

#[test]
fn the_scalability_studies_run_a_users_query_and_scale_up_grows_its_largest_table() {
    let dir = Dir::with("", keyed("k,b", 100, 5, |row| row));
    for (name, rows) in [("facts/day=1/a.csv", 3000), ("sf1.csv", 500), ("sf2.csv", 2000)] {
        dir.write(name, keyed("k,a", rows, 20, |row| row % 100));
    }
    let run = |study: &str, facts: &str| {
        let flags = format!("--query q.sql --table r=r.csv --table 'f={facts}' --processes 2 --repeats 1");
        dir.run(&format!("spilljoin experiment {study} {flags}")).ok();
        table(&String::from_utf8(dir.read(&format!("results/{study}.csv"))).unwrap())
    };
    let growth = |rows: &Rows| mean(rows, "input_mib", "count=2") / mean(rows, "input_mib", "count=1");
    dir.write("q.sql", "select day, b, count(*) from f join r using (k) group by all");
    assert_eq!(growth(&run("speed-up", "facts")), 1.0);
    assert!((1.9..2.0).contains(&growth(&run("scale-up", "facts"))));
    assert_eq!(mean(&run("memory", "facts"), "memory_cap_mib", "cap_mib=256"), 256.0);
    dir.write("q.sql", "select * from f join r using (k)");
    assert!((3.5..4.0).contains(&growth(&run("scale-up", "sf{count}.csv"))));
    let refused = dir.run("spilljoin experiment victims --query q.sql");
    assert!(refused.code == Some(2) && refused.stderr.contains("not for victims"), "{}", refused.stderr);
}
