//! Keys, regions and certificates: what is refused, how fast, and that no secret is shown.

use super::minio::{KEY_ID, Minio, SECRET};
use super::{JOIN, with_inputs};
use crate::harness::Dir;
use crate::oracle::assert_same;

const NO_KEYS: &str = "unset AWS_ACCESS_KEY_ID AWS_SECRET_ACCESS_KEY;";

#[test]
fn a_mistake_in_the_settings_is_named_before_any_request() {
    let server = super::loopback::Server::start(|_, _| unreachable!());
    let dir = Dir::with("", "k\n1\n");
    let endpoint = format!("AWS_ENDPOINT_URL=http://127.0.0.1:{}", server.port);
    let keys = "AWS_ACCESS_KEY_ID=id AWS_SECRET_ACCESS_KEY=secret";
    let cases: [(&str, &str, &[&str]); 6] = [
        (
            "",
            "s3://b/l.csv r.csv",
            &["no credentials", "AWS_ACCESS_KEY_ID", "~/.aws", "--anonymous", "--instance-credentials"],
        ),
        ("", "r.csv r.csv -o s3://b/o.csv", &["cannot write s3://b/o.csv", "no credentials"]),
        ("", "s3://b/l.csv r.csv --processes 2", &["no credentials"]),
        (keys, "s3://b/l.csv r.csv", &["AWS_ALLOW_HTTP=true"]),
        (keys, "s3:///l.csv r.csv", &["no bucket's name"]),
        (keys, "s3://id:hidden/word@b/l.csv r.csv", &["s3://…@b/l.csv", "keys in it"]),
    ];
    for (variables, arguments, words) in cases {
        let message =
            dir.run(&format!("{endpoint} {variables} spilljoin join {arguments} --on k")).fails(words);
        assert!(!message.contains("hidden"), "{message}");
    }
    assert!(server.take_log().is_empty());
}

#[test]
#[ignore = "needs MinIO"]
fn a_missing_bucket_or_a_refused_key_is_one_message_after_one_request() {
    let (minio, expected) = with_inputs(100);
    let watcher = minio.watcher();
    let cases = [
        ("", "lost", "there is no bucket \"lost\"".into()),
        (
            "AWS_ACCESS_KEY_ID=stranger",
            "lake",
            "refused the keys in the environment (InvalidAccessKeyId)".into(),
        ),
        ("AWS_SECRET_ACCESS_KEY=stranger", "lake", "(SignatureDoesNotMatch)".into()),
        ("AWS_SESSION_TOKEN=stranger", "lake", "refused the keys".to_owned()),
    ];
    for (variable, bucket, words) in cases {
        for arguments in [
            "s3://B/l.csv r.csv",
            "'s3://B/*.csv' r.csv",
            "r.csv r.csv -o s3://B/o.csv",
            "r.csv r.csv -o s3://B/out/",
        ] {
            let line = format!("{variable} spilljoin join {} --on k", arguments.replace('B', bucket));
            assert!(!minio.run_at(watcher.port, &line).fails(&[&words]).contains("stranger"));
            assert_eq!(watcher.take_log().len(), 1, "{line}");
        }
    }
    // The server's own region is taken, whichever is given.
    for region in ["", "us-west-2"] {
        minio.run(&format!("AWS_REGION={region} spilljoin join {JOIN} -o s3://lake/out/")).ok();
        assert_same(&minio.rows("out/"), &expected, region);
    }
}

#[test]
#[ignore = "needs MinIO"]
fn anonymous_signs_nothing_and_needs_a_public_bucket() {
    let (minio, expected) = with_inputs(100);
    let watcher = minio.watcher();
    let line = format!("spilljoin join {JOIN} --anonymous --processes 2");
    minio.run_at(watcher.port, &line).fails(&["access is denied", "--anonymous"]);
    let policy = r#"{"Version":"2012-10-17","Statement":[{"Effect":"Allow","Principal":"*","Action":"s3:GetObject","Resource":"arn:aws:s3:::lake/*"}]}"#;
    minio.dir.write("policy.json", policy);
    minio.curl("?policy=", "-T policy.json").ok();
    assert_same(&minio.run_at(watcher.port, &line).table(), &expected, "");
    assert!(watcher.take_log().iter().all(|request| request.header("authorization").is_none()));
}

#[test]
#[ignore = "needs MinIO"]
fn a_node_uses_its_own_keys_or_else_the_launchers_and_nothing_shows_them() {
    let (minio, expected) = with_inputs(100);
    let profile = format!("[lab]\naws_access_key_id = {KEY_ID}\naws_secret_access_key = {SECRET}\n");
    minio.dir.write("aws-credentials", profile).write("hosts", "a 127.0.0.1\nb 127.0.0.1\n");
    // A node starts with no variables but those in the file `own`.
    minio.dir.write("launch", "echo \"$@\" >> launched; exec env -i $(cat own) \"$@\"");
    let line = |before: &str, output: &str| {
        let flags =
            "--hosts hosts --launch 'bash launch' --remote-binary $(which spilljoin) --log-level trace";
        minio.run(&format!(
            "{NO_KEYS} {before} spilljoin join {JOIN} {flags} --report report.html -o s3://lake/{output}"
        ))
    };
    minio.dir.write("own", "");
    let log = line("AWS_PROFILE=lab", "lent/").ok().stderr;
    assert_same(&minio.rows("lent/"), &expected, "");
    for text in [log.into_bytes(), minio.dir.read("launched"), minio.dir.read("report.html")] {
        let text = String::from_utf8(text).unwrap();
        assert!(!text.is_empty() && !text.contains(KEY_ID) && !text.contains(SECRET));
    }

    minio.dir.write("own", format!("AWS_ACCESS_KEY_ID={KEY_ID} AWS_SECRET_ACCESS_KEY={SECRET}"));
    for (launcher, output) in
        [("", "none/"), ("AWS_ACCESS_KEY_ID=wrong AWS_SECRET_ACCESS_KEY=wrong", "wrong/")]
    {
        line(launcher, output).ok();
        assert_same(&minio.rows(output), &expected, output);
    }
}

#[test]
#[ignore = "needs MinIO and OpenSSL"]
fn certificates_are_checked() {
    let minio = Minio::with_tls();
    minio.put("l.csv", "k,a\n1,p\n");
    let line = "spilljoin join s3://lake/l.csv s3://lake/l.csv --on k -o s3://lake/o.csv";
    minio.run(line).fails(&["the certificate of 127.0.0.1", "is not trusted", "AWS_CA_BUNDLE"]);
    let other_name = format!("AWS_CA_BUNDLE=ca.pem AWS_ENDPOINT_URL=https://localhost:{}", minio.port);
    minio.run(&format!("{other_name} {line}")).fails(&["the certificate of localhost"]);
    minio.run(&format!("AWS_CA_BUNDLE=ca.pem {line}")).ok();
    assert_eq!(minio.get("o.csv"), b"k,a,a_right\n1,p,p\n");

    let web = format!("spilljoin join {}/lake/l.csv s3://lake/l.csv --on k", minio.url(minio.port));
    minio.run(&web).fails(&["is not trusted"]);
    minio.run(&format!("SSL_CERT_FILE=ca.pem {web}")).fails(&["the server refused (403"]);
}
