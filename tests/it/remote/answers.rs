//! Servers that answer otherwise than MinIO does. A job gives all of its rows, or fails and says why.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use super::loopback::{Reply, Request, Server};
use crate::harness::{Dir, Ended};

/// Every object has these bytes.
const OBJECT: &[u8] = b"k,b\n1,x\n";
const JOIN_FOLDER: &str = "join l.csv s3://b/lake/t/ --on k";
const WRITE: &str = "join l.csv l.csv --on k -o s3://b/o.csv";

fn run(server: &Server, arguments: &str) -> Ended {
    let variables =
        "AWS_ALLOW_HTTP=true AWS_MAX_ATTEMPTS=2 AWS_ACCESS_KEY_ID=made-up AWS_SECRET_ACCESS_KEY=hush";
    let line =
        format!("AWS_ENDPOINT_URL={} AWS_REGION=home-1 {variables} spilljoin {arguments}", server.url());
    Dir::with("k\n1\n", "").run(&line)
}

/// The result of joining with so many objects.
fn rows(objects: usize) -> String {
    format!("k,b\n{}", "1,x\n".repeat(objects))
}

/// A page of a listing. `keys` are XML, and `rest` is elements.
fn page(keys: &[&str], rest: &str) -> String {
    let object = |key| {
        format!(
            "<Contents><Key>{key}</Key><Size>{}</Size><ETag>&quot;1&quot;</ETag></Contents>",
            OBJECT.len()
        )
    };
    format!(
        "<ListBucketResult xmlns=\"s3\">{rest}{}</ListBucketResult>",
        keys.iter().map(object).collect::<String>()
    )
}

/// A bucket whose folder `lake/t/` is listed as `list` says. The folders above it have keys that are odd.
fn bucket(list: impl Fn(&Request) -> String + Send + Sync + 'static) -> Server {
    const ODD: [&str; 5] = ["Icon&#13;", "lake//old", "lake/..", "lake/&#x1;", "lake/&#0;"];
    Server::start(move |request, _| match request.range() {
        Some(_) => request.ranged(OBJECT, 1),
        None if request.target.contains("prefix=lake%2Ft%2F") => {
            Reply::new(200, "", list(request).as_bytes())
        }
        None => Reply::new(
            200,
            "",
            page(&ODD, "<CommonPrefixes><Prefix>lake//</Prefix></CommonPrefixes>").as_bytes(),
        ),
    })
}

const TRUNCATED: &str = "<IsTruncated>true</IsTruncated>";

fn token(token: usize) -> String {
    format!("{TRUNCATED}<NextContinuationToken>{token}</NextContinuationToken>")
}

#[test]
fn a_listing_goes_on_without_a_token_past_empty_pages_and_over_keys_that_come_twice() {
    let by_marker = bucket(|request| match request.target.contains("marker=lake%2Ft%2Fb.csv") {
        false => page(&["lake/t/a.csv", "lake/t/b.csv"], TRUNCATED),
        true => page(&["lake/t/b.csv", "lake/t/c.csv"], "<IsTruncated>false</IsTruncated>"),
    });
    run(&by_marker, JOIN_FOLDER).gives(&rows(3));
    let with_gap = bucket(|request| match request.target.split_once("continuation-token=") {
        None => page(&["lake/t/a.csv"], &token(1)),
        Some((_, "1")) => page(&[], &token(2)),
        Some(_) => page(&["lake/t/b.csv"], ""),
    });
    run(&with_gap, JOIN_FOLDER).gives(&rows(2));
}

#[test]
fn a_listing_that_cannot_be_finished_is_an_error() {
    let first = |rest: &str| page(&["lake/t/a.csv"], rest);
    let cases = [
        (first(TRUNCATED), "repeats itself"),
        (first(&token(1)), "repeats itself"),
        (page(&[], &token(1)), "repeats itself"),
        (page(&[], TRUNCATED), "does not say where it goes on"),
        (first("").replace("</ListBucketResult>", ""), "incomplete or invalid"),
        (String::new(), "no ListBucketResult"),
        ("<ListAllMyBucketsResult/>".into(), "no ListBucketResult"),
        ("<html><body>Sign in</body></html>".into(), "a web page"),
        ("<Error xmlns=\"s3\"><Code>Busy</Code></Error>".into(), "Busy"),
    ];
    for (answer, words) in cases {
        run(&bucket(move |_| answer.clone()), JOIN_FOLDER).fails(&[words]);
    }
    let count = AtomicUsize::new(0);
    run(&bucket(move |_| first(&token(count.fetch_add(1, SeqCst)))), JOIN_FOLDER).fails(&["repeats itself"]);
}

#[test]
fn odd_keys_are_read_as_they_are_listed_or_refused_by_name() {
    let server =
        bucket(|_| page(&["lake/t//a.csv", "lake/t/ b&#13;&amp;+.csv ", "lake/t/sub/", "outside.csv"], ""));
    run(&server, JOIN_FOLDER).gives(&rows(2));
    let mut read: Vec<_> = server
        .take_log()
        .into_iter()
        .filter(|request| request.range().is_some())
        .map(|request| request.target)
        .collect();
    read.sort();
    read.dedup();
    assert_eq!(read, ["/b/lake/t/%20b%0D%26%2B.csv%20", "/b/lake/t//a.csv"]);

    run(&bucket(|_| page(&["lake/t//a.csv", "lake/t/a.csv"], "")), JOIN_FOLDER)
        .fails(&["t//a.csv", "the same path"]);
    run(&bucket(|_| page(&["lake/t/../a.csv"], "")), JOIN_FOLDER).fails(&["t/../a.csv", "not supported"]);
}

#[test]
fn each_bucket_is_asked_in_its_own_region() {
    let server = Server::start(|request, _| {
        let region = request.target.split('/').nth(1).unwrap();
        match region {
            _ if request.header("authorization").unwrap().contains(&format!("/{region}/s3/")) => {
                request.ranged(OBJECT, 1)
            }
            "far-1" => Reply::new(301, "x-amz-bucket-region: far-1\r\n", b""),
            _ => Reply::new(400, "", format!("<Error><Region>{region}</Region></Error>").as_bytes()),
        }
    });
    for other in ["home-1", "far-2"] {
        run(&server, &format!("join s3://far-1/l.csv s3://{other}/r.csv --on k"))
            .gives("k,b,b_right\n1,x,x\n");
    }
}

#[test]
fn an_object_that_its_server_would_unpack_is_read_as_it_is_stored() {
    let packed = Dir::new().write("object", OBJECT).run("gzip <object").ok().stdout;
    let server = Server::start(move |request, _| match request.header("accept-encoding") {
        Some("gzip") => request.ranged(&packed, 1),
        _ => Reply::Cut([b"HTTP/1.1 200 OK\r\nConnection: close\r\n\r\n", OBJECT].concat()),
    });
    run(&server, "join l.csv s3://b/r.csv --on k").gives(&rows(1));
}

#[test]
fn an_answer_in_place_of_an_object_is_an_error() {
    for (status, body, words) in
        [(202, "", "202"), (204, "", "204"), (200, "", "no S3 server"), (200, "<html>", "a web page")]
    {
        let server = Server::start(move |_, _| Reply::new(status, "", body.as_bytes()));
        run(&server, "join l.csv s3://b/r.jsonl --on k --how anti").fails(&[words]);
    }
}

/// A bucket that takes uploads. The first so many requests with this method and these words get another answer.
fn uploads(step: (&'static str, &'static str), times: usize, status: u16, body: &'static str) -> Server {
    let count = AtomicUsize::new(0);
    Server::start(move |request, _| {
        let answer = |body: &str| Reply::new(200, "ETag: \"1\"\r\n", body.as_bytes());
        match request.method.as_str() {
            _ if request.is(step.0, step.1) && count.fetch_add(1, SeqCst) < times => {
                Reply::new(status, "", body.as_bytes())
            }
            "POST" if request.target.contains("uploadId") => answer("<CompleteMultipartUploadResult/>"),
            "POST" => answer(
                "<InitiateMultipartUploadResult><UploadId>u</UploadId></InitiateMultipartUploadResult>",
            ),
            "PUT" | "DELETE" => answer(""),
            _ => Reply::new(404, "", b""),
        }
    })
}

#[test]
fn an_upload_counts_as_done_only_once_the_server_says_so() {
    const ERROR: &str = "<?xml version=\"1.0\"?>\n  <Error><Code>Unheard</Code></Error>";
    for step in [("POST", "uploads"), ("PUT", "partNumber"), ("POST", "uploadId")] {
        for body in [ERROR, " \n"] {
            let server = uploads(step, 1, 200, body);
            run(&server, WRITE).ok();
            assert_eq!(server.take_log().iter().filter(|request| request.is(step.0, step.1)).count(), 2);
        }
        for (status, body, words) in
            [(200, ERROR, "Unheard"), (202, "", "202"), (200, "<html>", "a web page")]
        {
            run(&uploads(step, usize::MAX, status, body), WRITE).fails(&["cannot write", words]);
        }
    }
}

#[test]
fn a_denial_names_the_missing_permission_and_no_key() {
    const DENIAL: &str = "<Error><Code>AccessDenied</Code><Message>User: arn:aws:iam::123456789012:user/a-long-name with made-up is not \
        authorized to perform: kms:Decrypt on resource: &quot;k&quot;</Message></Error>";
    let words = ["access is denied", "with … is", "kms:Decrypt on resource: \"k\""];
    run(&uploads(("PUT", "partNumber"), 1, 403, DENIAL), WRITE).fails(&words);
}
