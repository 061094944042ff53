//! Conditions on pairs of rows, for every kind of join and on every path, against SQLite.

use std::collections::BTreeSet;

use fastrand::Rng;

use super::{Tables, csv, maybe, paths};
use crate::harness::{Dir, TINY, each, total};
use crate::oracle::KINDS;

const SHAPES: [&str; 9] = [
    "--workers 1",
    "--workers 3",
    TINY,
    "--workers 3 --frames 8 --frame-size 4KiB --build left",
    "--workers 3 --exchange broadcast",
    "--workers 2 --exchange broadcast --frames 8 --frame-size 4KiB --build left",
    "--workers 3 --exchange hash --stats",
    "--processes 2 --workers 2 --stats",
    "--processes 3 --workers 1 --frames 8 --frame-size 4KiB",
];

fn random_tables(rng: &mut Rng) -> Tables {
    let keys = [3, 40][rng.usize(..2)];
    let [left, right] = [0, 1].map(|_| [0, 5, 300, 600][rng.usize(..4).max(rng.usize(..4))]);
    let padding = "x".repeat(150);
    let left = csv("k,x,y,s,a", left, |row| {
        format!(
            "{},{},{},s{},{row}{padding}",
            maybe(rng, keys),
            maybe(rng, 400),
            maybe(rng, 9),
            rng.usize(..30)
        )
    });
    let right = csv("j,lo,hi,t,b", right, |row| {
        // Some ranges are empty, and a few are long.
        let lo = rng.usize(5..400);
        let hi = lo - 2 + if rng.usize(..40) == 0 { rng.usize(..400) } else { rng.usize(..8) };
        let lo = if rng.usize(..20) == 0 { String::new() } else { lo.to_string() };
        format!("{},{lo},{hi},s{},{row}{padding}", maybe(rng, keys), rng.usize(..30))
    });
    Tables::new(&left, &right)
}

fn random_condition(rng: &mut Rng) -> String {
    let keys = [
        "k = j",
        "k::int + 1 = j::int",
        "k is not distinct from j and s = t",
        "(k = j or k is null and j is null)",
    ];
    let ranges = [
        "x::int between lo::int and hi::int",
        "x::int > lo::int and hi::int > x::int",
        "x::int < hi::int and x::int + y::int >= lo::int",
        "abs(x::int - lo::int) <= 2",
        "hi::int - x::int between -1 and y::int",
        "x::int + 300 < lo::int and y::int * 50 < hi::int",
        "x::int > hi::int + 350",
        "s || '' >= t and s <= t || '0' and y::int = 1",
        "'a start that all texts share ' || s > 'a start that all texts share ' || t and y::int = 2",
        "x::int < hi::int and (x::int >= lo::int or lo is null)",
        "(x::int between lo::int and hi::int or y::int = 3 and x is null or t = 's7')",
        "x::int <= hi::int and x::int >= coalesce(lo::int, x::int)",
        "not (x::int < lo::int or x::int > hi::int)",
        "y::int between j::int - 30 and j::int + 30 and x::int between lo::int and hi::int",
    ];
    let others = [
        "(x::int + lo::int) % 37 = 0",
        "(x = lo or x = hi)",
        "not (x::int <> hi::int and (y::int > 0 or s <> t))",
        "case when y::int > 4 then x::int else y::int end in (lo::int, hi::int)",
        "coalesce(x::int, lo::int) = lo::int",
        "(x = lo or s = t and y::int < hi::int or x is null and t = 's3')",
        "(x = lo or x is null or lo is null) and (s = t or k = j)",
        "x <> lo and k = j and s = t",
    ];
    let own = ["y::int < 7", "t like 's1%'", "lo is not null", "s not in ('s1', 's2')"];
    let mut pick = |options: &[&str], one_in: usize| {
        (rng.usize(..one_in) == 0).then(|| options[rng.usize(..options.len())].to_owned())
    };
    let range = pick(&ranges, 2);
    let other = pick(&others, if range.is_some() { 6 } else { 1 });
    [pick(&keys, 2), range, other, pick(&own, 3)].into_iter().flatten().collect::<Vec<_>>().join(" and ")
}

#[test]
fn random_conditions_give_sqlites_rows_on_every_path() {
    let mut rng = Rng::with_seed(16);
    let mut ran = BTreeSet::new();
    for _ in 0..36 {
        let tables = random_tables(&mut rng);
        for how in KINDS {
            let condition = random_condition(&mut rng);
            let order = if rng.usize(..4) == 0 { "--keep-order" } else { "" };
            let flags = format!("{} {order} --seed {}", SHAPES[rng.usize(..SHAPES.len())], rng.u32(..));
            ran.extend(paths(&tables.check_condition(how, &condition, &flags)));
        }
    }
    // Few of those are hash joins whose table is shared.
    let (left, right) = (
        csv("k,x,a", 600, |row| format!("{},{row},p", row % 40)),
        csv("j,y,b", 40, |row| format!("{row},{row},q")),
    );
    let condition = "k = j and (x::int + y::int) % 3 = 0";
    ran.extend(paths(&Tables::new(&left, &right).check_condition(KINDS[0], condition, "--workers 3")));
    let wanted = "hash hash,hash broadcast,hash partitions_spilled,hash rows_settled_apart,hash rows_probed_in_place,\
                  nested-loop broadcast,nested-loop bail_outs,nested-loop rows_settled_apart,range range,range hash,\
                  range broadcast,range sorted_runs,range partitions_spilled,range max_depth,range rows_settled_apart";
    wanted.split(',').for_each(|path| assert!(ran.contains(path), "no {path} in {ran:?}"));
}

#[test]
fn a_condition_holds_when_rounds_are_reversed_and_when_they_bail_out() {
    let padding = "x".repeat(150);
    let left = csv("k,x,a", 2500, |row| format!("{},{row},{padding}", if row < 400 { 0 } else { row / 2 }));
    let right = csv("j,y,b", 900, |row| format!("{},{row},{padding}", if row < 300 { 0 } else { row }));
    let tables = Tables::new(&left, &right);
    for how in KINDS {
        let report = tables.check_condition(
            how,
            "k = j and a || b <> '' and (x::int + 3 * y::int) % 401 < 2 + k::int % 2 * 200",
            &format!("{TINY} --build left"),
        );
        assert!(total(&report, "role_reversals") > 0 && total(&report, "bail_outs") > 0, "{how}");
    }
}

#[test]
fn the_one_partner_that_passes_may_be_on_any_worker_that_shares_a_hot_key() {
    let hot = csv("k,x", 30_000, |row| format!("{},{row}", if row % 2 == 0 { 7 } else { row }));
    let few = csv("j,y", 9000, |row| format!("{},{}", if row % 300 == 0 { 7 } else { row }, 7 * row));
    // Each of the hot key's few rows has at most one partner, and most of those are read after it became hot.
    let condition = "k = j and x::int - y::int = 0";
    for tables in [Tables::new(&hot, &few), Tables::new(&few, &hot)] {
        for how in KINDS {
            for shape in
                ["--build left --processes 2 --workers 2", "--build right --workers 3 --frames 30 --stats"]
            {
                let report = tables.check_condition(how, condition, shape);
                assert_eq!(report["exchange"]["hot_keys"], 1, "{how} {shape}");
                if how == "full" {
                    assert!(total(&report, "rows_settled_apart") > 0);
                    let pairs = &report["rows"]["pairs"];
                    assert_eq!(
                        [&report["rows"]["matched"]["left"], &report["rows"]["matched"]["right"]],
                        [pairs; 2]
                    );
                }
            }
        }
    }
}

#[test]
fn ranges_inside_one_huge_key_cost_no_more_tests_than_they_have_pairs() {
    const ROWS: usize = 40_000;
    // One range covers all the others, which are nested in two heaps and far from the points.
    let points = csv("k,x", ROWS, |row| format!("1,{}", 2 * ROWS + row));
    let ranges = csv("k,lo,hi", ROWS, |row| match row {
        0 => format!("1,0,{}", 9 * ROWS),
        _ => format!("1,{row},{}", 2 * ROWS - row),
    });
    let dir = Dir::with(points, ranges);
    let condition =
        "--condition 'x between lo::int and hi and x::int + lo::int <> -1' --count --report report.json";
    for flags in
        ["--on k --workers 1", "--on k --frames 8 --build left", "--frames 8 --workers 3 --build right"]
    {
        dir.pair(&format!("{condition} {flags}")).gives(&format!("{ROWS}\n"));
        assert_eq!(total(&dir.report(), "pairs_tested"), ROWS as u64, "{flags}");
    }
    let band = "--on k --condition 'abs(x - hi) < 2' --count --report report.json";
    dir.pair(band).gives("1\n");
    assert!(total(&dir.report(), "pairs_tested") < 10);
}

#[test]
fn a_band_finds_the_same_pairs_as_a_test_of_every_pair_whatever_its_type() {
    let values = |name: &str, step: usize| {
        let special = ["nan", "inf", "-inf", "-0.0", "1e300"];
        let float =
            |row: usize| special.get(row).map_or(format!("{}e-1", row * step % 97), |text| (*text).into());
        csv(&format!("{name}f,{name}d,{name}t"), 150, |row| {
            let minute = row * step % 600;
            format!(
                "{},2024-02-{:02},2024-03-01 {:02}:{:02}:00",
                float(row),
                1 + row * step % 29,
                minute / 60,
                minute % 60
            )
        })
    };
    let dir = Dir::with(values("l", 7), values("r", 11));
    for band in [
        "abs(lf - rf) <= 0.1",
        "abs(lf::double - rf::double) <= 0.1",
        "abs(try_cast(lf as float) - try_cast(rf as float)) < 0.3",
        "lf::double - rf::double >= 9",
        "ld::date - rd::date between -1 and 2",
        "abs(lt::timestamp - rt::timestamp) < interval '3 minutes'",
        "lt between rt - interval 5 minute and rt::timestamp",
        "abs(extract(epoch from lt::timestamp - rt::timestamp)) <= 120",
    ] {
        let run = |flags: &str| {
            dir.pair(&format!("--how full --condition \"{band}\" --report report.json {flags}")).table()
        };
        let tested = run("--algorithm nested-loop");
        assert_eq!(dir.report()["plan"]["method"], "nested-loop");
        assert!(tested == run("--workers 3") && dir.report()["rows"]["pairs"] != 0, "{band}");
        assert_eq!(dir.report()["plan"]["method"], "range", "{band}");
    }
}

#[test]
fn a_nested_loop_says_how_many_pairs_it_will_try_and_uses_every_worker() {
    let dir = Dir::with(csv("x", 300, |row| row.to_string()), csv("y", 200, |row| row.to_string()));
    let notes = dir.pair("--condition 'x * y = 12' --count --workers 3 --report report.json").gives("6\n");
    assert!(notes.contains("nested loop") && notes.contains("60000 pairs"), "{notes}");
    assert_eq!(each(&dir.report(), "pairs_tested"), [20_000; 3]);
    dir.pair("--condition true --count --processes 2").gives("60000\n");
    dir.pair("--condition false --how full --count").gives("500\n");
}

#[test]
fn a_resumed_join_has_the_same_rows_with_or_without_a_key() {
    let tables = random_tables(&mut Rng::with_seed(5));
    for condition in [
        "k = j and x <> lo and y::int + hi::int < 30",
        "x::int between lo::int and hi::int",
        "x = lo or x = hi",
    ] {
        for how in KINDS {
            let job = format!(
                "l.csv r.csv --how {how} --condition '{condition}' --processes 2 -o out/ --resumable=12"
            );
            let mut expected = tables.expected(how, condition);
            assert!(expected.len() > 1);
            expected[1..].sort();
            crate::resuming::interrupt(&tables.dir, &job);
            assert!(tables.dir.join(&job).ok().stderr.contains("finished already"));
            crate::oracle::assert_same(&crate::resuming::result(&tables.dir), &expected, &job);
        }
    }
}
