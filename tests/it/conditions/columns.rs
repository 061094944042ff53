//! The indicator, new names, nested keys, and the same through the library.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, Int32Type, Int64Type};
use arrow_array::{ArrayRef, Int32Array, Int64Array, ListArray, StringArray, StructArray};
use spilljoin::{Direction, ErrorKind, How, Join};

use crate::harness::{Dir, table};

#[test]
fn the_indicator_is_the_last_column_of_any_kind_of_join_and_output() {
    let dir = Dir::with("k,a\n1,p\n2,q\n", "k,b\n2,x\n3,y\n");
    let all = "k,a,b,_merge\n1,p,,left_only\n2,q,x,both\n3,,y,right_only\n";
    for flags in ["", "--keep-order", "--processes 2"] {
        dir.pair(&format!("--on k --how full --indicator {flags}")).gives(all);
        dir.pair(&format!("--on k --how full --indicator {flags} -o out.parquet")).ok();
        assert_eq!(dir.parquet_table("out.parquet"), table(all));
    }
    dir.pair("--on k --how semi --indicator=found --select found").gives("found\nboth\n");
    dir.pair("--on k --how anti --indicator --select a --output-format jsonl")
        .gives("{\"a\":\"p\",\"_merge\":\"left_only\"}\n");
    dir.pair("--on k --indicator=b").fails(&["column \"b\" already"]);
}

#[test]
fn select_gives_new_names_unless_a_column_is_named_so() {
    let dir = Dir::with("k,a as b,\"x, y\"\n1,p,q\n", "k,a\n1,z\n");
    dir.pair("--on k --select 'k AS id, a as \"as, is\",k'").gives("id,\"as, is\",k\n1,z,1\n");
    dir.pair("--on k --select 'a as b'").gives("a as b\np\n");
    dir.pair("--on k --select '\"x, y\" as x' --select 'a as b as c'").gives("x,c\nq,p\n");
    dir.pair("--on k --select 'kk as id'").fails(&["\"kk\"", "did you mean \"k\""]);
}

#[test]
fn structs_and_lists_are_keys_and_have_fields() {
    let dir = Dir::new();
    let pair = |id: ArrayRef| {
        let name: ArrayRef = Arc::new(StringArray::from(vec![Some("a"), None, Some("c")]));
        let (fields, columns, _) =
            StructArray::try_from(vec![("id", id), ("name", name)]).unwrap().into_parts();
        Arc::new(StructArray::new(fields, columns, Some(vec![true, true, false].into()))) as ArrayRef
    };
    let names = |names: [&str; 3]| Arc::new(StringArray::from(names.to_vec())) as ArrayRef;
    let floats = |zero: f64| {
        Arc::new(ListArray::from_iter_primitive::<Float64Type, _, _>([Some([Some(zero)]), None, None]))
            as ArrayRef
    };
    let narrow =
        ListArray::from_iter_primitive::<Int32Type, _, _>([Some(vec![Some(1), None]), Some(vec![]), None]);
    let wide =
        ListArray::from_iter_primitive::<Int64Type, _, _>([Some(vec![]), Some(vec![Some(1), None]), None]);
    dir.write_parquet(
        "l.parquet",
        vec![
            ("s", pair(Arc::new(Int32Array::from(vec![1, 2, 3])))),
            ("v", Arc::new(narrow)),
            ("f", floats(0.0)),
            ("a", names(["p", "q", "r"])),
        ],
    );
    dir.write_parquet(
        "r.parquet",
        vec![
            ("s", pair(Arc::new(Int64Array::from(vec![2, 2, 3])))),
            ("v", Arc::new(wide)),
            ("f", floats(-0.0)),
            ("b", names(["x", "y", "z"])),
        ],
    );
    let join = |flags: &str| dir.join(&format!("l.parquet r.parquet --select a,b {flags}"));
    join("--on s").gives("a,b\nq,y\n");
    join("--on s --nulls-equal").gives("a,b\nq,y\nr,z\n");
    join("--on v").gives("a,b\np,y\nq,x\n");
    join("--on f").gives("a,b\np,x\n");
    join("--condition 'l.v = r.v or l.s = r.s'").gives("a,b\np,y\nq,x\nq,y\n");
    join("--condition \"l.s.id = r.s['id'] and r.s.name is not null\"").gives("a,b\nq,x\n");
    join("--on s=v").fails(&["cannot compare"]);
    join("--condition 'l.s.idd = 1'").fails(&["did you mean \"id\""]);
    for flags in ["--on v --how full", "--on a=b --how left --keep-order"] {
        dir.join(&format!("l.parquet r.parquet {flags} -o out.parquet")).ok();
        assert!(dir.parquet_table("out.parquet").len() > 3);
    }

    dir.write("l.jsonl", "{\"v\": [1, 2], \"u\": {\"a\": {\"b\": \"x\"}}}\n{\"v\": [3], \"u\": 5}\n")
        .write("r.jsonl", "{\"v\":[1,2],\"w\":\"x\"}\n");
    dir.join("l.jsonl r.jsonl --on v --select w").gives("w\nx\n");
    dir.join("l.jsonl r.jsonl --condition 'u.a.b = w' --count").gives("1\n");
    dir.write("empty.jsonl", "")
        .join("l.jsonl empty.jsonl --condition 'u.a = r.nothing' --how left --count")
        .gives("2\n");
}

#[test]
fn the_library_has_all_of_it() {
    let dir = Dir::with("k,t,a\n1,9,p\n1,5,q\n2,5,r\n1,1,s\n", "k,u,b\n1,5,x\n1,7,y\n1,8,z\n");
    let join = || Join::new(dir.path("l.csv"), dir.path("r.csv")).workers(3);
    let batches = join()
        .condition("l.k = r.k")
        .asof("t", "u")
        .direction(Direction::Nearest)
        .strict()
        .tolerance("2")
        .left_filter("t > 1")
        .right_filter("b <> 'z'")
        .how(How::Left)
        .keep_order()
        .select_as([("a", "name")])
        .indicator("side")
        .batches();
    let mut cells = Vec::new();
    for batch in batches.unwrap().map(Result::unwrap) {
        let column = |name| batch[name].as_string::<i32>().iter().flatten();
        cells.extend(column("name").zip(column("side")).map(|(name, side)| format!("{name} {side}")));
    }
    assert_eq!(cells, ["p both", "q both", "r left_only"]);
    let kind = |condition: &str| join().condition(condition).count().unwrap_err().kind();
    assert_eq!(
        ["t >", "tt = u", "a > 1", "t::tinyint * u::tinyint * 9 > 0"].map(kind),
        [ErrorKind::Usage, ErrorKind::Schema, ErrorKind::Input, ErrorKind::Input]
    );
}
