use super::*;
use crate::Secret;
use crate::access::Keys;

const CONFIG: &str = "\
[default]
region = eu-west-1
[profile lab]
# region = wrong
services = ours
s3 =
  addressing_style = virtual
region=lab-1
[profile sso]
sso_session = work
[profile tool]
credential_process = tool
[profile self]
role_arn = r
source_profile = self
aws_access_key_id = own
aws_secret_access_key = own-secret
[profile chained]
role_arn = r
source_profile = on-tool
[profile on-tool]
role_arn = r
source_profile = tool
[profile circle]
role_arn = r
source_profile = circle
[profile orphan]
role_arn = r
source_profile = lost
[profile mfa]
role_arn = r
source_profile = default
mfa_serial = m
[profile machine]
role_arn = r
credential_source = Ec2InstanceMetadata
[services ours]
s3 =
  endpoint_url = https://lab.invalid
";
const CREDENTIALS: &str = "\
[default]
aws_access_key_id = home\r
aws_secret_access_key = home-secret\r
[ lab ]
AWS_ACCESS_KEY_ID=lab
aws_secret_access_key=lab-secret
aws_session_token = t==
";
const KEYS: &str = "AWS_ACCESS_KEY_ID=env AWS_SECRET_ACCESS_KEY=env-secret";

/// Runs `test` with these variables, in which `~` is a home directory that has both files.
fn with<T>(variables: &str, test: impl FnOnce(Environment) -> T) -> T {
    let home = tempfile::tempdir().unwrap();
    std::fs::create_dir(home.path().join(".aws")).unwrap();
    std::fs::write(home.path().join(".aws/config"), CONFIG).unwrap();
    std::fs::write(home.path().join(".aws/credentials"), CREDENTIALS).unwrap();
    let pairs = variables.split_whitespace().map(|pair| pair.split_once('=').unwrap());
    test(Environment::new(
        pairs.map(|(name, value)| (name.into(), value.replace('~', home.path().to_str().unwrap()))),
    ))
}

fn kind(source: &Source) -> String {
    match source {
        Source::Fixed(keys) => keys.id.0.clone(),
        Source::Process(_) => "process".into(),
        Source::Sso { .. } => "sso".into(),
        Source::WebIdentity { .. } => "web identity".into(),
        Source::AssumedRole { base, .. } => format!("role by {}", kind(base)),
        Source::Instance => "instance".into(),
    }
}

/// The first key's id and the source of later keys, or the error.
fn chosen(variables: &str, access: &StoreAccess) -> String {
    match with(variables, |environment| environment.credentials(access)) {
        Ok(Credentials { keys, fetcher, .. }) => match (keys, fetcher) {
            (None, None) => "anonymous".into(),
            (Some(keys), None) => keys.id.0,
            (None, Some(fetcher)) => kind(&fetcher.source),
            (Some(keys), Some(fetcher)) => format!("{}, then {}", keys.id.0, kind(&fetcher.source)),
        },
        Err(fault) => fault.to_string(),
    }
}

/// What a node has from a launcher with these variables, whose key has the id `lent`.
fn launched_by(variables: &str) -> StoreAccess {
    let mut launcher = with(variables, |environment| environment.for_nodes());
    let keys =
        Keys { id: Secret("lent".into()), secret: Secret("lent-secret".into()), token: None, expiry: None };
    launcher.identity.keys = Some(Ok(keys));
    StoreAccess { launcher, ..StoreAccess::default() }
}

#[test]
fn the_environment_comes_before_a_profile_and_a_mistake_in_either_is_named() {
    let cases = [
        (format!("HOME=~ AWS_PROFILE=lab {KEYS}"), "env"),
        ("HOME=~ AWS_ACCESS_KEY_ID=".into(), "home"),
        ("HOME=~ AWS_PROFILE=lab".into(), "lab"),
        ("AWS_SHARED_CREDENTIALS_FILE=~/.aws/credentials".into(), "home"),
        ("HOME=~ AWS_WEB_IDENTITY_TOKEN_FILE=t AWS_ROLE_ARN=r".into(), "web identity"),
        ("HOME=~ AWS_ACCESS_KEY_ID=half".into(), "the environment has only one of"),
        ("HOME=~ AWS_PROFILE=lost".into(), "AWS_PROFILE names \"lost\""),
        ("HOME=~ AWS_PROFILE=sso".into(), "sso"),
        ("HOME=~ AWS_DEFAULT_PROFILE=lab".into(), "lab"),
        ("HOME=~ AWS_DEFAULT_PROFILE=lost AWS_PROFILE=lab".into(), "lab"),
        ("HOME=~ AWS_DEFAULT_PROFILE=lost".into(), "AWS_DEFAULT_PROFILE names \"lost\""),
        ("HOME=~ AWS_PROFILE=self".into(), "role by own"),
        ("HOME=~ AWS_PROFILE=chained".into(), "role by role by process"),
        ("HOME=~ AWS_PROFILE=circle".into(), "source_profile leads in a circle"),
        ("HOME=~ AWS_PROFILE=orphan".into(), "source_profile names \"lost\""),
        ("HOME=~ AWS_PROFILE=mfa".into(), "the profile \"mfa\" has a role_arn, but spilljoin cannot ask"),
        (format!("{KEYS} AWS_SESSION_TOKEN=é"), "a key in the environment has a character"),
    ];
    for (variables, expected) in cases {
        let found = chosen(&variables, &StoreAccess::default());
        assert!(found.starts_with(expected), "{variables}: {found}");
    }
}

#[test]
fn only_the_flag_leads_to_a_metadata_service() {
    let instance = StoreAccess { uses_instance_credentials: true, ..StoreAccess::default() };
    let anonymous = StoreAccess { is_anonymous: true, ..StoreAccess::default() };
    for variables in [
        "",
        "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI=/role",
        "AWS_ROLE_ARN=r",
        "AWS_WEB_IDENTITY_TOKEN_FILE=t",
    ] {
        assert_eq!(chosen(variables, &StoreAccess::default()), NO_CREDENTIALS);
        assert_eq!(chosen(variables, &instance), "instance");
        assert_eq!(chosen(variables, &anonymous), "anonymous");
    }
    let by_machine = "HOME=~ AWS_PROFILE=machine";
    assert!(chosen(by_machine, &StoreAccess::default()).contains("pass --instance-credentials"));
    assert_eq!(chosen(by_machine, &instance), "role by instance");
    assert_eq!(chosen(KEYS, &instance), "env");
    assert_eq!(chosen(KEYS, &anonymous), "anonymous");
}

#[test]
fn a_node_signs_as_its_launcher_unless_its_own_variables_say_otherwise() {
    let cases = [
        ("AWS_PROFILE=lab", "", "lent"),
        ("AWS_PROFILE=lab", "HOME=~", "lab"),
        ("AWS_DEFAULT_PROFILE=lab", "HOME=~", "lab"),
        ("AWS_PROFILE=elsewhere", "HOME=~", "lent"),
        ("AWS_SHARED_CREDENTIALS_FILE=/elsewhere", "HOME=~", "lent"),
        ("AWS_PROFILE=sso", "HOME=~", "lent, then sso"),
        (KEYS, "HOME=~", "lent"),
        ("", "HOME=~", "home"),
        (KEYS, "HOME=~ AWS_PROFILE=lab", "lab"),
        ("AWS_PROFILE=lab", "HOME=~ AWS_PROFILE=tool", "process"),
        ("AWS_PROFILE=lab", KEYS, "env"),
    ];
    for (launcher, node, expected) in cases {
        assert_eq!(chosen(node, &launched_by(launcher)), expected, "{launcher} launches {node}");
    }
    let access = StoreAccess { uses_instance_credentials: true, ..launched_by(KEYS) };
    assert_eq!(chosen("", &access), "instance");
    assert!(!format!("{access:?}").contains("lent-secret"));
}

#[test]
fn only_a_nodes_variables_overrule_its_launchers_places() {
    let access = launched_by("HOME=~ AWS_PROFILE=lab AWS_ALLOW_HTTP=TRUE");
    let settings = |variables| with(variables, |environment| environment.settings(&access));
    let Settings { region, endpoint, allows_http, is_virtual_hosted, .. } =
        settings("HOME=~ AWS_PROFILE=default");
    assert_eq!((region.as_deref(), endpoint.as_deref()), (Some("lab-1"), Some("https://lab.invalid")));
    assert_eq!((allows_http, is_virtual_hosted), (Some(true), Some(true)));
    assert_eq!(settings("AWS_ENDPOINT_URL=https://near.invalid").endpoint.unwrap(), "https://near.invalid");
}

#[test]
fn the_endpoint_for_all_services_serves_sts_unless_it_is_s3s_at_aws() {
    let sts = |variables| with(variables, |environment| environment.service_endpoint("sts"));
    assert_eq!(sts("AWS_ENDPOINT_URL=https://a.invalid").unwrap(), "https://a.invalid");
    assert_eq!(
        sts("AWS_ENDPOINT_URL=https://a.invalid AWS_ENDPOINT_URL_STS=https://b.invalid").unwrap(),
        "https://b.invalid"
    );
    assert_eq!(sts("AWS_ENDPOINT_URL=https://s3.eu-west-1.amazonaws.com"), None);
    assert_eq!(sts("HOME=~ AWS_PROFILE=lab"), None);
}
