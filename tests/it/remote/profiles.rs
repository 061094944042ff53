//! Keys that must be fetched: from a program, SSO, STS or a metadata service. One mock plays all the services.

use super::loopback::{Reply, Request, Server};
use super::minio::{KEY_ID, REGION, SECRET};
use super::{JOIN, with_inputs};
use crate::harness::{Dir, Ended};
use crate::oracle::assert_same;

const CONFIG: &str = "\
[default]
aws_access_key_id = default
aws_secret_access_key = hush
[profile tool]
credential_process = sh -c 'echo ran >>runs; cat \"the keys\"'
[profile broken]
credential_process = sh -c 'echo the vault is locked >&2; exit 3'
[profile missing]
credential_process = ./no-such-tool
[profile sso]
sso_session = work
sso_account_id = 123456789012
sso_role_name = Reader
[sso-session work]
sso_region = eu-west-1
sso_start_url = https://login.invalid/start
[profile role]
role_arn = arn:aws:iam::123456789012:role/reader
external_id = ours
source_profile = default
[profile role-by-tool]
role_arn = arn:aws:iam::123456789012:role/reader
external_id = ours
source_profile = tool
[profile role-by-sso]
role_arn = arn:aws:iam::123456789012:role/reader
external_id = ours
source_profile = sso
[profile denied]
role_arn = arn:aws:iam::123456789012:role/admin
source_profile = default
[profile web]
role_arn = arn:aws:iam::123456789012:role/reader
web_identity_token_file = token
[profile machine]
role_arn = arn:aws:iam::123456789012:role/reader
external_id = ours
credential_source = Ec2InstanceMetadata
";
const LATER: &str = "2099-01-01T00:00:00Z";

/// Keys as a program or a metadata service gives them.
fn json_keys(id: &str, expiry: &str) -> String {
    let keys = serde_json::json!({"Version": 1, "Code": "Success", "AccessKeyId": id, "SecretAccessKey": "hush",
        "SessionToken": "hush", "Token": "hush", "Expiration": expiry});
    keys.to_string()
}

fn sts(request: &Request, form: &str) -> Reply {
    let (action, id) = match request.signer() {
        Some(base) if form.contains("ExternalId=ours") => {
            ("AssumeRole", format!("role_by_{base}_0123456789"))
        }
        None if form.contains("WebIdentityToken=hush") => ("AssumeRoleWithWebIdentity", "web".into()),
        _ => {
            return Reply::new(
                403,
                "",
                b"<Error><Code>AccessDenied</Code><Message>no sts:AssumeRole</Message></Error>",
            );
        }
    };
    let keys = format!(
        "<AccessKeyId>{id}</AccessKeyId><SecretAccessKey>hush</SecretAccessKey><SessionToken>hush</SessionToken>\
         <Expiration>{LATER}</Expiration>"
    );
    let result = format!("<{action}Result><Credentials>{keys}</Credentials></{action}Result>");
    Reply::new(200, "", format!("<{action}Response>{result}</{action}Response>").as_bytes())
}

fn answer(request: &Request, body: &[u8]) -> Reply {
    let ok = |body: &str| Reply::new(200, "", body.as_bytes());
    match request.target.split('?').next().unwrap() {
        "/" => sts(request, str::from_utf8(body).unwrap()),
        "/federation/credentials" if request.header("x-amz-sso_bearer_token") == Some("hush") => ok(
            r#"{"roleCredentials":{"accessKeyId":"sso","secretAccessKey":"hush","sessionToken":"hush","expiration":4070908800000}}"#,
        ),
        "/container" if request.header("authorization") == Some("hush") => ok(&json_keys("container", LATER)),
        "/latest/api/token" | "/latest/meta-data/iam/security-credentials/" => ok("name"),
        "/latest/meta-data/iam/security-credentials/name" => ok(&json_keys("machine", LATER)),
        "/b/r.csv" => request.ranged(b"k,b\n1,x\n", 1),
        _ => Reply::new(401, "", b""),
    }
}

struct Account {
    dir: Dir,
    server: Server,
}

impl Account {
    fn new() -> Self {
        let dir = Dir::with("k\n1\n", "");
        dir.write("aws-config", CONFIG).write("the keys", json_keys("tool", LATER)).write("token", "hush");
        let account = Self { dir, server: Server::start(answer) };
        account.log_in("hush", LATER);
        account
    }

    /// Leaves what `aws sso login` does, under the SHA-1 of the session's name.
    fn log_in(&self, token: &str, expiry: &str) {
        let login = serde_json::json!({"accessToken": token, "expiresAt": expiry});
        self.dir.write(".aws/sso/cache/e274eeff768c6396088ec6eb091f4bf4d47ab1e0.json", login.to_string());
    }

    fn join(&self, variables: &str, flags: &str) -> Ended {
        let url = self.server.url();
        let places = format!(
            "HOME=$PWD AWS_ALLOW_HTTP=true AWS_ENDPOINT_URL={url} AWS_EC2_METADATA_SERVICE_ENDPOINT={url}"
        );
        let ended =
            self.dir.run(&format!("{places} {variables} spilljoin join l.csv s3://b/r.csv --on k {flags}"));
        assert!(!ended.stderr.contains("hush"), "{}", ended.stderr);
        ended
    }

    /// The ids that have signed for the bucket since the last call, and the number of other requests.
    fn signers(&self) -> (Vec<String>, usize) {
        let (bucket, others): (Vec<_>, Vec<_>) =
            self.server.take_log().into_iter().partition(|request| request.target.starts_with("/b/"));
        let mut signers: Vec<_> =
            bucket.iter().map(|request| request.signer().unwrap().replace("_0123456789", "")).collect();
        signers.dedup();
        (signers, others.len())
    }
}

const ROWS: &str = "k,b\n1,x\n";

#[test]
fn a_profile_gets_its_keys_once_from_a_program_sso_or_sts() {
    let account = Account::new();
    let cases = [
        ("tool", "tool", 0),
        ("sso", "sso", 1),
        ("role", "role_by_default", 1),
        ("role-by-tool", "role_by_tool", 1),
        ("role-by-sso", "role_by_sso", 2),
        ("web", "web", 1),
    ];
    for (profile, signer, requests) in cases {
        account.join(&format!("AWS_PROFILE={profile}"), "--processes 2 --log-level trace").gives(ROWS);
        assert_eq!(account.signers(), (vec![signer.into()], requests), "{profile}");
    }
    assert_eq!(account.dir.read("runs"), b"ran\nran\n");
}

#[test]
fn a_source_that_fails_is_named_and_no_other_signs_in_its_place() {
    let account = Account::new();
    let fails = |profile: &str, words| {
        account
            .join(&format!("AWS_PROFILE={profile}"), "")
            .fails(&[&format!("the profile \"{profile}\""), words]);
        assert!(account.signers().0.is_empty());
    };
    fails("broken", "the vault is locked");
    fails("missing", "cannot run ./no-such-tool");
    fails("denied", "no sts:AssumeRole");
    account.dir.write("the keys", "hush");
    fails("tool", "failed to parse");
    for (token, expiry) in [("revoked", LATER), ("hush", "2001-01-01T00:00:00Z")] {
        account.log_in(token, expiry);
        fails("role-by-sso", "log in with `aws sso login --profile sso`");
    }
}

#[test]
fn keys_that_expire_are_renewed_during_a_job() {
    let mut account = Account::new();
    account.dir.write("the keys", json_keys("first", "2001-01-01T00:00:00Z"));
    let keys = account.dir.path("the keys");
    account.server = Server::start(move |request, body| match request.signer() {
        Some("first") => {
            std::fs::write(&keys, json_keys("second", LATER)).unwrap();
            Reply::new(503, "Retry-After: 1\r\n", b"")
        }
        _ => answer(request, body),
    });
    account.join("AWS_PROFILE=tool", "").gives(ROWS);
    assert_eq!(account.signers().0, ["first", "second"]);
}

#[test]
fn a_metadata_service_is_asked_only_with_the_flag() {
    let account = Account::new();
    let no_profile = "AWS_CONFIG_FILE=none";
    let container = format!(
        "{no_profile} AWS_CONTAINER_CREDENTIALS_FULL_URI={}/container AWS_CONTAINER_AUTHORIZATION_TOKEN=hush",
        account.server.url()
    );
    for (variables, signer) in
        [(no_profile, "machine"), (&container, "container"), ("AWS_PROFILE=machine", "role_by_machine")]
    {
        account.join(variables, "").fails(&["--instance-credentials"]);
        assert_eq!(account.signers(), (vec![], 0));
        account.join(variables, "--instance-credentials").gives(ROWS);
        assert_eq!(account.signers().0, [signer]);
    }
}

#[test]
fn a_node_without_its_launchers_variables_does_not_sign_with_the_default_profile() {
    let account = Account::new();
    account.dir.write("hosts", "a 127.0.0.1\nb 127.0.0.1\n").write(".aws/config", CONFIG);
    let like_ssh =
        format!("--hosts hosts --launch \"env -i HOME=$PWD AWS_ENDPOINT_URL={}\"", account.server.url());
    let launchers = [
        ("AWS_PROFILE=role", "role_by_default"),
        ("AWS_ACCESS_KEY_ID=own AWS_SECRET_ACCESS_KEY=hush", "own"),
    ];
    for (variables, signer) in launchers {
        account.join(variables, &like_ssh).gives(ROWS);
        assert_eq!(account.signers().0, [signer]);
    }
}

#[test]
#[ignore = "needs MinIO"]
fn a_real_server_grants_a_role_and_takes_its_keys() {
    let (minio, expected) = with_inputs(100);
    let keys = format!("aws_access_key_id = {KEY_ID}\naws_secret_access_key = {SECRET}");
    let role = "role_arn = arn:aws:iam::123456789012:role/any\nsource_profile = default";
    minio.dir.write("aws-config", format!("[default]\nregion = {REGION}\n{keys}\n{role}\n"));
    let watcher = minio.watcher();
    let line =
        format!("unset AWS_ACCESS_KEY_ID AWS_SECRET_ACCESS_KEY; spilljoin join {JOIN} -o s3://lake/out/");
    minio.run_at(watcher.port, &line).ok();
    assert_same(&minio.rows("out/"), &expected, "");
    assert_eq!(watcher.take_log().iter().filter(|request| request.signer() == Some(KEY_ID)).count(), 1);
}
