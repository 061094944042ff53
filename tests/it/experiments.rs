//! The generators, and every experiment at a tiny scale.

use crate::harness::{Dir, Rows, table};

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
