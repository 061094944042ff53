//! Lists of paths that mix stores.

use super::loopback::{Reply, Server};
use super::minio::Minio;
use crate::harness::Dir;

#[test]
fn urls_that_differ_only_in_their_secrets_are_different_files_and_no_message_has_those() {
    let server = Server::start(|request, _| match request.target.as_str() {
        "/x.csv?hush=1" => request.ranged(b"k,a\n1,p\n", 1),
        "/x.csv?hush=2" => request.ranged(b"k;a\n2;q\n", 2),
        "/x.csv" => request.ranged(b"k,a\n3,r\n", 3),
        _ => Reply::new(404, "", b""),
    });
    let dir = Dir::with("k,a\n4,s\n", "");
    let run = |list: &str, flags: &str| {
        dir.write("q.sql", format!("select * from read_csv([{}])", list.replace("URL", &server.url())));
        let ended = dir.run(&format!("AWS_ALLOW_HTTP=true spilljoin query --file q.sql {flags}"));
        assert!(!ended.stderr.contains("hush"), "{}", ended.stderr);
        ended
    };
    for processes in [1, 3] {
        let flags = format!("--processes {processes} --log-level trace --stats --report report.json");
        run("'URL/x.csv?hush=1', 'l.csv', 'URL/x.csv?hush=2', 'URL/x.csv'", &flags)
            .gives("k,a\n1,p\n2,q\n3,r\n4,s\n");
        assert!(!dir.report().to_string().contains("hush"));
    }
    run("'URL/x.csv?hush=1', 'URL/x.csv?hush=3'", "").fails(&["x (2).csv"]);
    assert_eq!(run("'URL/x.csv?hush=1', 'l.csv'], types = ['URL/?hush'", "").code, Some(2));
}

#[test]
#[ignore = "needs MinIO"]
fn objects_prefixes_and_local_files_are_one_input_which_the_output_may_not_replace() {
    let minio = Minio::start();
    minio.put("one.csv", "k\n1\n").put("dir/a.csv", "k\n2\n").put("dir/b.csv", "k\n3\n");
    minio.dir.write("l.csv", "k\n4\n");
    let query = "spilljoin query \"select * from read(['l.csv', 's3://lake/one.csv', 's3://lake/dir/'])\"";
    for processes in [1, 3] {
        minio.run(&format!("{query} --processes {processes}")).gives("k\n1\n2\n3\n4\n");
    }
    minio.run(&format!("{query} -o s3://lake/dir/b.csv")).fails(&["s3://lake/dir/b.csv"]);
    assert_eq!(minio.get("dir/b.csv"), b"k\n3\n");
}
