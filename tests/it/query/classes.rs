//! What follows from a query's equalities, and what does not.

use std::sync::Arc;

use arrow_array::{Int32Array, Int64Array};

use crate::harness::Dir;

/// Two inputs that spell numbers as text, and two that have integers.
fn spellings() -> Dir {
    let dir = Dir::new();
    dir.write("a.csv", "k,a\n7,p\n07,q\n8,r\n,s\n").write("b.csv", "k,b\n7,t\n007,u\n9,v\n,w\n");
    dir.write_parquet(
        "i.parquet",
        vec![("k", Arc::new(Int32Array::from_iter((0..200).map(Some).chain([None]))))],
    );
    dir.write_parquet(
        "j.parquet",
        vec![("k", Arc::new(Int64Array::from(vec![Some(7), Some(1 << 40), None])))],
    );
    dir
}

#[test]
fn texts_that_equal_one_integer_are_equal_as_numbers_and_not_as_text() {
    let dir = spellings();
    let sql = "select a, b from 'a.csv' a, 'b.csv' b, 'i.parquet' i where a.k = i.k and i.k = b.k";
    dir.query(sql, "").gives("a,b\np,t\np,u\nq,t\nq,u\n");
    // Neither of these terms is implied, and neither holds for the other text.
    dir.query(&format!("{sql} and a.k = b.k"), "").gives("a,b\np,t\n");
    dir.query(&format!("{sql} and a.k = '07'"), "").gives("a,b\nq,t\nq,u\n");
}

#[test]
fn a_filter_crosses_to_a_narrower_integer_but_not_to_text_that_it_could_fail_on() {
    let dir = spellings();
    let sql = "select i.k from 'i.parquet' i join 'j.parquet' j using (k) where j.k in (7, 1099511627776)";
    dir.query(sql, "").gives("k\n7\n");
    assert_eq!(dir.stages()[0]["inputs"][0]["rows"], 1);
    dir.write("c.csv", "k,c\n7,x\nn/a,y\n");
    dir.query("select a, c from 'a.csv' a join 'c.csv' c using (k) where a.k < 8", "").gives("a,c\np,x\n");
}

#[test]
fn a_filter_does_not_cross_a_key_that_ignores_case() {
    let dir = Dir::with("k,a\nx,1\nX,2\n", "k,b\nX,3\ny,4\n");
    let sql = "select l.a, b, m.a as c from 'l.csv' l, 'r.csv' r, 'l.csv' m where l.k = r.k and r.k = m.k and l.k = 'x'";
    dir.query(sql, "--ignore-case").gives("a,b,c\n1,3,1\n1,3,2\n");
}

#[test]
fn nulls_stay_equal_only_along_is_not_distinct_from() {
    let dir = spellings();
    let sql = |second: &str| {
        format!(
            "select a.a, b, c.a as c from 'a.csv' a, 'b.csv' b, 'a.csv' c \
             where a.k is not distinct from b.k and b.k {second} c.k"
        )
    };
    dir.query(&sql("is not distinct from"), "").gives("a,b,c\np,t,p\ns,w,s\n");
    dir.query(&sql("="), "").gives("a,b,c\np,t,p\n");
}

#[test]
fn nothing_is_implied_for_the_preserved_side_of_an_outer_join_nor_for_the_rows_of_not_in() {
    let dir = spellings();
    let sql = "select a, b from 'a.csv' a left join 'b.csv' b on a.k = b.k and b.k = '9'";
    dir.query(sql, "").gives("a,b\np,\nq,\nr,\ns,\n");
    let sql = "select a, b from 'a.csv' a left join 'b.csv' b on a.k = b.k and a.a = b.k";
    dir.query(sql, "").gives("a,b\np,\nq,\nr,\ns,\n");
    let sql = "select a, b from 'a.csv' a left join 'b.csv' b on a.k = a.k and b = 'v'";
    dir.query(sql, "").gives("a,b\np,v\nq,v\nr,v\ns,\n");
    // The subquery's null fails the outer filter, but still decides.
    dir.query("select k from 'i.parquet' where k < 3 and k not in (select k from 'j.parquet')", "")
        .gives("k\n");
}

#[test]
fn two_columns_of_one_table_that_equal_a_third_equal_each_other() {
    let dir = Dir::with("x,y\n1,1\n1,2\n2,2\n3,3\n", "k\n1\n2\n");
    dir.query("select x, y from 'l.csv', 'r.csv' where x = k and k = y", "").gives("x,y\n1,1\n2,2\n");
}
