//! What each part of the SQL means.

use std::sync::Arc;

use arrow_array::types::Int32Type;
use arrow_array::{
    ArrayRef, Date32Array, Decimal128Array, Int32Array, ListArray, StringArray, TimestampNanosecondArray,
};

use super::{MODES, shops};
use crate::harness::Dir;

#[track_caller]
fn gives(dir: &Dir, sql: &str, expected: &str) {
    for mode in [MODES[0], MODES[3]] {
        let ended = dir.query(sql, mode);
        assert_eq!(ended.code, Some(0), "{sql}: {}", ended.stderr);
        assert_eq!(ended.table(), crate::harness::table(expected), "{sql} {mode}");
    }
}

#[test]
fn stars_names_and_aliases_give_the_columns_that_sql_says() {
    let dir = shops();
    let joined = "from 'sales.csv' join 'shops.csv' s using (shop) natural join 'regions.csv' where id = 2";
    gives(
        &dir,
        &format!("select * {joined}"),
        "id,shop,amount,day,name,region,label\n2,a,2.50,2024-02-01,Ash,n,North\n",
    );
    gives(
        &dir,
        &format!("select s.*, SALES.Shop, regions.label as l {joined}"),
        "shop,name,region,shop_2,l\na,Ash,n,a,North\n",
    );
    gives(
        &dir,
        &format!("select * exclude (day, name, region), amount * 2 {joined}"),
        "id,shop,amount,label,amount * 2\n2,a,2.50,North,5\n",
    );
    gives(&dir, "from 'regions.csv' r(code) select * where code = 'w';", "code,label\nw,West\n");
    gives(
        &dir,
        "with a(x) as (select id from 'sales.csv'), b as (select x from a where x > 3) select * from a join b using (x)",
        "x\n4\n5\n",
    );
    gives(
        &dir,
        "select 1 as one, null as nothing, 'x' as text from 'regions.csv' where region = 'n'",
        "one,nothing,text\n1,,x\n",
    );
}

#[test]
fn using_takes_the_value_of_whichever_side_is_there() {
    let dir = shops();
    let join = |how: &str| {
        format!(
            "select region, s.region as own, label from 'shops.csv' s {how} join 'regions.csv' r using (region)"
        )
    };
    let pairs = "region,own,label\nn,n,North\ns,s,South\n";
    gives(&dir, &join("left"), &format!("{pairs},,\n"));
    gives(&dir, &join("right"), &format!("{pairs}w,,West\n"));
    gives(&dir, &join("full"), &format!("{pairs},,\nw,,West\n"));
    dir.write("more.csv", "region,size\nw,3\ne,4\n");
    let three = "select region, size from 'shops.csv' full join 'regions.csv' using (region) full join 'more.csv' using (region)";
    gives(&dir, three, "region,size\nn,\ns,\n,\nw,3\ne,4\n");
}

#[test]
fn a_column_that_a_subquery_computes_is_null_where_an_outer_join_finds_no_row() {
    let sql = "select id, known from 'sales.csv' left join (select shop, 1 as known from 'shops.csv') s using (shop) where id > 2";
    gives(&shops(), sql, "id,known\n3,1\n4,\n5,\n");
}

#[test]
fn in_and_exists_follow_sqls_nulls() {
    let dir = shops();
    let ids = |test: &str, expected: &str| {
        gives(&dir, &format!("select id from 'sales.csv' x where {test}"), &format!("id\n{expected}"))
    };
    ids("shop in (select shop from 'shops.csv')", "1\n2\n3\n");
    ids("shop not in (select shop from 'shops.csv')", "4\n");
    ids("not (shop in (select shop from 'shops.csv'))", "4\n");
    ids("shop not in (select region from 'shops.csv')", "");
    ids("shop not in (select region from 'shops.csv' where name = 'Oak')", "1\n2\n3\n4\n5\n");
    ids("'q' not in (select region from 'shops.csv')", "");
    ids("(shop, 'n') in (select shop, region from 'shops.csv')", "1\n2\n");
    ids("(shop, 'n') not in (select shop, region from 'shops.csv')", "3\n4\n");
    ids("not exists (select * from 'shops.csv' s where s.shop = x.shop)", "4\n5\n");
    ids("exists (select 1 from 'shops.csv' where region is null) and id < 3", "1\n2\n");
    ids("exists (select 1 from 'shops.csv' limit 0)", "");
    ids(
        "shop in (select shop from 'shops.csv' where region in (select region from 'regions.csv' where label = 'South'))",
        "3\n",
    );
}

#[test]
fn an_as_of_join_reads_text_as_times_and_looks_where_its_inequality_says() {
    let dir = shops();
    dir.write("prices.csv", "shop,day,price\na,2024-01-01,1\na,2024-02-01,2\nb,2024-03-01,3\n");
    let join = |rest: &str| {
        format!("select id, price, name from 'sales.csv' s join 'shops.csv' using (shop) {rest}")
    };
    gives(&dir, &join("asof join 'prices.csv' using (shop, day)"), "id,price,name\n1,1,Ash\n2,2,Ash\n");
    gives(
        &dir,
        &join("asof left join 'prices.csv' p on p.day < s.day and p.shop = s.shop"),
        "id,price,name\n1,1,Ash\n2,1,Ash\n3,,Birch\n",
    );
    gives(
        &dir,
        &join("asof join 'prices.csv' p on s.day <= p.day where price > 2"),
        "id,price,name\n3,3,Birch\n",
    );
}

#[test]
fn a_lone_count_is_a_table_of_one_row_in_any_output() {
    let dir = shops();
    let sql = "select count(*) from 'sales.csv', 'shops.csv', 'regions.csv'";
    gives(&dir, sql, "count\n45\n");
    gives(&dir, &format!("{sql} limit 0"), "count\n");
    gives(&dir, "select COUNT(*) n from (select * from 'sales.csv' limit 2) limit 1", "n\n2\n");
    dir.query(sql, "-o out.parquet --processes 2").ok();
    assert_eq!(dir.parquet_table("out.parquet"), [["count"], ["45"]]);
    dir.query(sql, "-o parts/ --output-format jsonl").ok();
    assert_eq!(dir.run("cat parts/part-* parts/_SUCCESS").text(), "{\"count\":45}\n");
    assert_eq!(dir.query(sql, "--count").text(), "1\n");
    assert_eq!(dir.query("select id / 0 from 'sales.csv'", "--count").text(), "5\n");
}

#[test]
fn types_and_spellings_survive_the_way_from_stage_to_stage() {
    let dir = shops();
    let lists = ListArray::from_iter_primitive::<Int32Type, _, _>([Some([Some(1), None]), None]);
    let columns: Vec<(&str, ArrayRef)> = vec![
        ("shop", Arc::new(StringArray::from(vec!["a", "b"]))),
        ("small", Arc::new(Int32Array::from(vec![Some(7), None]))),
        ("price", Arc::new(Decimal128Array::from(vec![150, -5]).with_precision_and_scale(9, 2).unwrap())),
        ("opened", Arc::new(Date32Array::from(vec![19_000, 0]))),
        ("at", Arc::new(TimestampNanosecondArray::from(vec![1_000_000_001, 5]))),
        ("items", Arc::new(lists)),
    ];
    dir.write_parquet("typed.parquet", columns)
        .write("notes.jsonl", "{\"region\":\"n\",\"note\":{\"a\":[1.50]},\"n\":1.50}\n");
    let from = "from 'sales.csv' join 'typed.parquet' t using (shop) join 'shops.csv' using (shop) left join 'notes.jsonl' using (region)";
    let types = |sql: &str, flags: &str| {
        dir.query(sql, &format!("-o out.parquet {flags}")).ok();
        let fields = dir.open_parquet("out.parquet").schema().fields().clone();
        fields.iter().map(|field| field.data_type().to_string()).collect::<Vec<_>>().join("; ")
    };
    assert_eq!(types(&format!("select t.* {from}"), ""), types("select * from 'typed.parquet'", ""));
    assert_eq!(types(&format!("select id, day, amount {from}"), "--infer-types"), "Int64; Date32; Utf8");
    assert_eq!(types(&format!("select id, day, 1 {from}"), "--infer-types"), "Int64; Date32; Int32");
    let computed = "small + 1 a, price * 2 b, opened + 1 c, t.at + interval 1 second d, amount * 2 e, upper(name) f, small > 1 g";
    let computed = format!("select {computed} {from} where id = 2");
    assert_eq!(
        types(&computed, ""),
        "Int32; Decimal128(38, 2); Date32; Timestamp(ns); Float64; Utf8; Boolean"
    );
    assert_eq!(
        dir.parquet_table("out.parquet")[1],
        ["8", "3.00", "2022-01-09", "1970-01-01T00:00:02.000000001", "5.0", "ASH", "true"]
    );
    let json = dir.query(
        &format!("select amount, items, note, n, note.a, id + 0.5 as half {from} where id = 2"),
        "--output-format jsonl",
    );
    assert_eq!(
        json.text(),
        "{\"amount\":\"2.50\",\"items\":[1,null],\"note\":{\"a\":[1.50]},\"n\":1.50,\"a\":[1.50],\"half\":2.5}\n"
    );
}

#[test]
fn each_input_is_read_by_its_own_options_in_every_stage() {
    let dir = shops();
    dir.write("rates.txt", "# rates\nn|1.234,5|03/04/2024\ns|NA|04/03/2024\n");
    let rates = "read('rates.txt', delimiter = '|', comment = '#', names = ['region', 'rate', 'since'], \
        decimal_mark = ',', date_order := 'dmy', null = 'NA')";
    let from = format!("from 'sales.csv' join 'shops.csv' using (shop) join {rates} using (region)");
    gives(
        &dir,
        &format!("select id, rate * 2 as twice, amount * 2 {from} where since > day::date"),
        "id,twice,amount * 2\n1,2469,20\n2,2469,5\n3,,14\n",
    );
    gives(&dir, &format!("select rate {from} where id = 3"), "rate\n\"\"\n");
    dir.write("a.txt", "k;x\n1;p\n").write("b.txt", "k;y\n1;q\n");
    let named = dir.query(
        "select * from a join 'b.txt' using (k) join read('regions.csv', delimiter = ',') on label = 'West'",
        "--table A=a.txt --delimiter ';'",
    );
    named.gives("k,x,y,region,label\n1,p,q,w,West\n");
}

#[test]
fn an_input_without_rows_or_columns_has_nulls() {
    let dir = shops();
    dir.write("none.jsonl", "");
    gives(
        &dir,
        "select name, n.x from 'shops.csv' left join 'none.jsonl' n using (shop) where region = 'n'",
        "name,x\nAsh,\n",
    );
    gives(&dir, "select count(*) from 'shops.csv' s join 'none.jsonl' n on s.shop = n.shop", "count\n0\n");
}

#[test]
fn a_pipe_can_be_used_twice_and_a_path_never_meets_a_shell() {
    let dir = shops();
    let hostile = "$(touch made) `touch made`;.csv";
    dir.write(hostile, "shop,\"$(touch made)\"\na,1\n");
    dir.write("query.sql", format!("select x.id, y.id, \"$(touch made)\" from '-' x join '-' y using (shop) join '{hostile}' h using (shop) where x.id < y.id::int"));
    dir.write("hosts", "a 127.0.0.1\nb 127.0.0.1\n");
    let hosts = r#"--hosts hosts --launch "bash -c 'eval \"\$*\"' {host}""#;
    for flags in ["", "--processes 2", hosts] {
        dir.run(&format!("cat sales.csv | spilljoin query --file query.sql {flags}"))
            .gives("id,id_2,$(touch made)\n1,2,1\n");
    }
    assert!(!dir.path("made").exists());
}
