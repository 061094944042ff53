//! Corners of SQL that SQLite lacks, with the rows that DuckDB gives.

use crate::harness::Dir;

#[track_caller]
fn gives(sql: &str, rows: &str) {
    let dir = Dir::new();
    dir.write("t.csv", "id,a,s,day\n1,1,b,2024-02-01\n2,2,a,\n3,2,,2024-01-05\n10,,c,2024-01-05\n");
    dir.write("comma.csv", "n;m\n1,5;x\n10,25;y\n");
    for workers in [1, 3] {
        let found = dir.query(sql, &format!("--table t=t.csv --workers {workers}")).text();
        assert_eq!(found.lines().skip(1).collect::<Vec<_>>().join(" "), rows, "{sql}");
    }
}

#[test]
fn a_value_is_compared_with_any_or_all_of_a_subquerys() {
    let test = |test: &str| format!("select id, {test} from t order by id");
    gives(&test("a > any (select a from t where id < 3)"), "1,false 2,true 3,true 10,");
    gives(&test("a >= all (select a from t)"), "1,false 2, 3, 10,");
    gives(&test("a = all (select a from t where id > 99)"), "1,true 2,true 3,true 10,true");
    gives(&test("a <> any (select a from t i where i.id < t.id)"), "1,false 2,true 3,true 10,");
}

#[test]
fn a_functions_value_is_looked_up_in_a_list_with_sqls_rules_for_nulls() {
    let test = |test: &str| format!("select id, {test} from t order by id");
    gives(&test("upper(s) in ('A', 'C')"), "1,false 2,true 3, 10,true");
    gives(&test("upper(s) not in ('A', null)"), "1, 2,false 3, 10,");
    gives(&test("length(s) + a in (2, 2.5)"), "1,true 2,false 3, 10,");
    gives(&test("sqrt(a - 1) in (-0.0, 7)"), "1,true 2,false 3,false 10,");
}

#[test]
fn distinct_values_are_counted_once_in_each_grouping_set_and_partition() {
    gives(
        "select s, count(distinct a), count(*) from t group by rollup (s) order by 3, 1",
        "a,1,1 b,1,1 c,0,1 ,1,1 ,2,4",
    );
    gives(
        "select count(distinct a), grouping(s) from t where id > 99 group by grouping sets (rollup (s))",
        "0,1",
    );
    gives(
        "select id, count(distinct a) over (), sum(distinct a) over (order by id) from t order by id",
        "1,2,1 2,2,3 3,2,3 10,2,3",
    );
}

#[test]
fn a_window_may_ignore_nulls_and_be_looked_for_in_a_subquery() {
    gives(
        "select lag(s ignore nulls) over w, lead(s ignore nulls) over w from t window w as (order by id) order by id",
        ",a b,c a,c a,",
    );
    gives(
        "select id from t qualify row_number() over (order by id desc) in (select a from t) order by id",
        "3 10",
    );
}

#[test]
fn a_correlated_set_operation_may_have_a_side_that_names_no_outer_column() {
    gives("select id from t where a in (values (1) union select t.id + 0) order by id", "1 2");
    gives(
        "select id from t where exists (select a from t i where i.id = t.id except select 2) order by id",
        "1 10",
    );
}

#[test]
fn text_and_typed_values_meet_by_value_in_a_set() {
    gives("select id from t union all select 2.5 order by 1", "1 2 2.5 3 10");
    gives("select a from t intersect select 2.00", "2");
    gives("select sum(n) from (select n from 'comma.csv' union all select 1.125)", "12.875");
    gives("select max(n) from (values (9), ('10')) v(n)", "10");
    gives("select coalesce(day, date '2000-01-01') from t where id < 3 order by 1", "2000-01-01 2024-02-01");
    gives("select max(least(s, 'b')) from t", "b");
}

#[test]
fn keys_and_sort_terms_are_found_as_they_are_written() {
    gives("select coalesce(a, id) + 1 from t group by coalesce(a, id) order by (1)", "2 3 11");
    gives("select a + 1 from t union select id + 0 from t order by id + 0 desc limit 1 + 1", "10 3");
    gives("select id as x, -id as x from t order by x limit 1", "10,-10");
    gives("select id, a isnull from t where (id, s) in ((10, 'c'), (1, 'x'))", "10,true");
}

#[test]
fn a_subquery_in_from_may_compute_with_outer_columns() {
    gives(
        "select (select max(c) from (select i.id + t.a as c from t i)) from t order by id",
        "11 12 12 \"\"",
    );
    gives("select (select max(c) from (select t.s as c)) from t order by id", "b a \"\" c");
}
