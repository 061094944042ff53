use super::*;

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
    test(Environment(
        pairs.map(|(name, value)| (name.into(), value.replace('~', home.path().to_str().unwrap()))).collect(),
    ))
}

/// The kind of credentials, the key's id, or the error.
fn chosen(variables: &str, access: &StoreAccess) -> String {
    match with(variables, |environment| environment.choose(access)).map(|choice| choice.credentials) {
        Ok(Credentials::Anonymous) => "anonymous".into(),
        Ok(Credentials::Keys(keys, _)) => keys.id.0,
        Ok(Credentials::WebIdentity(_)) => "web identity".into(),
        Ok(Credentials::Instance(_)) => "instance".into(),
        Err(fault) => fault.to_string(),
    }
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
        ("HOME=~ AWS_PROFILE=sso".into(), "the profile \"sso\" gets its keys by sso_session"),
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
    assert_eq!(chosen(KEYS, &instance), "env");
    assert_eq!(chosen(KEYS, &anonymous), "anonymous");
}

#[test]
fn a_node_prefers_its_own_keys_and_its_launchers_places() {
    let launcher = with("HOME=~ AWS_PROFILE=lab AWS_ALLOW_HTTP=TRUE", |environment| environment.for_nodes());
    assert_eq!(launcher.keys.as_ref().unwrap().token, Some(Secret("t==".into())));
    assert!(!format!("{launcher:?}").contains("lab-secret"));
    let access = StoreAccess { launcher, ..StoreAccess::default() };
    assert_eq!(chosen("", &access), "lab");
    assert_eq!(chosen("AWS_PROFILE=lab", &access), "lab");
    assert_eq!(chosen("HOME=~", &access), "home");
    assert_eq!(chosen("", &StoreAccess { uses_instance_credentials: true, ..access.clone() }), "instance");

    let choose = |variables| with(variables, |environment| environment.choose(&access)).unwrap();
    let Choice { region, endpoint, allows_http, is_virtual_hosted, .. } = choose("HOME=~");
    assert_eq!((region.as_deref(), endpoint.as_deref()), (Some("lab-1"), Some("https://lab.invalid")));
    assert_eq!((allows_http, is_virtual_hosted), (true, Some(true)));
    assert_eq!(choose("AWS_ENDPOINT_URL=https://near.invalid").endpoint.unwrap(), "https://near.invalid");
}
