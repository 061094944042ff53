//! Column names in flags.

use crate::harness::Dir;

#[test]
fn a_name_may_hold_the_flags_own_separators() {
    let dir =
        Dir::with("Title\n\"Name, full\",x=y,\"\"\"q\"\"\",a\n1,2,3,p\n", "\"Name, full\",k,b\n1,2,x\n");
    for on in ["'Name, full'", "'\"Name, full\"'", "'\"x=y\"=k'", "x=y=k", "'\"Name, full\",\"x=y\"=k'"] {
        dir.pair(&format!("--on {on} --select a,b")).gives("a,b\np,x\n");
    }
    dir.pair("--on x=y=k --select 'Name, full' --select '\"x=y\",b'").gives("\"Name, full\",x=y,b\n1,2,x\n");
    dir.pair("--on x=y=k --select '\"q\"'").gives("\"\"\"q\"\"\"\n3\n");
    dir.pair("--on '\"Name, ful\"'").fails(&["no column \"Name, ful\""]);
}

#[test]
fn a_star_is_every_column_that_both_sides_have() {
    let dir = Dir::with("k,j,a\n1,2,p\n3,4,q\n", "J,k,b\n2,1,x\n5,3,y\n");
    dir.pair("--on '*' --report report.json").gives("k,j,a,b\n1,2,p,x\n");
    assert_eq!(dir.report()["plan"]["keys"], serde_json::json!(["k=k", "j=j"]));
    assert_eq!(dir.pair("--on '*' --key-type text,text,text").code, Some(2));
    Dir::with("a\n1\n", "b\n1\n").pair("--on '*'").fails(&["no column in common"]);
}
