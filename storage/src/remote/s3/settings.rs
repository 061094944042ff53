//! Chooses the credentials, the region and the endpoint. Left to itself, `object_store` would ask the machine's
//! metadata service whenever it found no keys.

use std::collections::HashMap;
use std::path::PathBuf;

use object_store::aws::AmazonS3ConfigKey;

use super::profile::{Section, section};
use crate::access::Keys;
use crate::remote::fault::Fault;
use crate::{Secret, Settings, StoreAccess};

/// The variables that say how to get a role's keys, and `object_store`'s names for them.
const WEB_IDENTITY: [(&str, AmazonS3ConfigKey); 4] = [
    ("AWS_WEB_IDENTITY_TOKEN_FILE", AmazonS3ConfigKey::WebIdentityTokenFile),
    ("AWS_ROLE_ARN", AmazonS3ConfigKey::RoleArn),
    ("AWS_ROLE_SESSION_NAME", AmazonS3ConfigKey::RoleSessionName),
    ("AWS_ENDPOINT_URL_STS", AmazonS3ConfigKey::StsEndpoint),
];
const INSTANCE: [(&str, AmazonS3ConfigKey); 4] = [
    ("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI", AmazonS3ConfigKey::ContainerCredentialsRelativeUri),
    ("AWS_CONTAINER_CREDENTIALS_FULL_URI", AmazonS3ConfigKey::ContainerCredentialsFullUri),
    ("AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE", AmazonS3ConfigKey::ContainerAuthorizationTokenFile),
    ("AWS_EC2_METADATA_SERVICE_ENDPOINT", AmazonS3ConfigKey::MetadataEndpoint),
];
/// A profile with one of these gets its keys in a way that only AWS's own tools know.
const INDIRECT: [&str; 4] = ["role_arn", "sso_session", "sso_start_url", "credential_process"];

const NO_CREDENTIALS: &str = "there are no credentials; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, put keys in a \
    profile in ~/.aws, or pass --anonymous for a public bucket or --instance-credentials for this machine's role";

/// How requests are signed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(in crate::remote) enum Credentials {
    Anonymous,
    /// With words for where they come from.
    Keys(Keys, String),
    /// A token in a file is exchanged for keys.
    WebIdentity(Vec<(AmazonS3ConfigKey, String)>),
    /// The metadata service of the machine or the container gives keys.
    Instance(Vec<(AmazonS3ConfigKey, String)>),
}

/// How to reach buckets.
#[derive(Clone, Debug)]
pub(in crate::remote) struct Choice {
    pub credentials: Credentials,
    pub region: Option<String>,
    pub endpoint: Option<String>,
    pub allows_http: bool,
    pub is_virtual_hosted: Option<bool>,
}

/// A process's variables, of which an empty one counts as not set.
pub(in crate::remote) struct Environment(HashMap<String, String>);

impl Environment {
    pub fn of_process() -> Self {
        let as_text = |(name, value): (std::ffi::OsString, std::ffi::OsString)| {
            Some((name.into_string().ok()?, value.into_string().ok()?))
        };
        Self(std::env::vars_os().filter_map(as_text).collect())
    }

    fn get(&self, name: &str) -> Option<String> {
        self.0.get(name).map(|value| value.trim().to_owned()).filter(|value| !value.is_empty())
    }

    fn flag(&self, name: &str) -> Option<bool> {
        self.get(name).map(|value| ["true", "1", "yes", "on"].contains(&value.to_ascii_lowercase().as_str()))
    }

    pub fn allows_http(&self, access: &StoreAccess) -> bool {
        self.variables().or(access.launcher.clone()).allows_http == Some(true)
    }

    pub fn max_attempts(&self, access: &StoreAccess) -> Option<u32> {
        self.variables().or(access.launcher.clone()).max_attempts
    }

    /// What a launcher sends to its nodes. They may need none of it, so nothing here is an error.
    pub fn for_nodes(&self) -> Settings {
        let profile = self.profile().unwrap_or_default();
        let keys = match self.own_credentials(&profile) {
            Ok(Some(Credentials::Keys(keys, _))) => Some(keys),
            _ => None,
        };
        Settings { keys, ..self.variables().or(of_profile(&profile)) }
    }

    pub fn choose(&self, access: &StoreAccess) -> Result<Choice, Fault> {
        let profile = self.profile();
        // A bucket's name must mean the same on all nodes, so only a node's variables overrule its launcher.
        let places = self
            .variables()
            .or(access.launcher.clone())
            .or(profile.as_ref().map(of_profile).unwrap_or_default());
        let own = profile.and_then(|profile| self.own_credentials(&profile));
        let credentials = match (own, &access.launcher.keys) {
            _ if access.is_anonymous => Credentials::Anonymous,
            (Ok(Some(own)), _) => own,
            _ if access.uses_instance_credentials => Credentials::Instance(self.config(&INSTANCE)),
            (_, Some(keys)) => Credentials::Keys(keys.clone(), "the launcher's keys".into()),
            (Ok(None), None) => return Err(Fault::lasting(NO_CREDENTIALS)),
            (Err(problem), None) => return Err(problem),
        };
        Ok(Choice {
            credentials,
            region: places.region,
            endpoint: places.endpoint,
            allows_http: places.allows_http == Some(true),
            is_virtual_hosted: places.is_virtual_hosted,
        })
    }

    /// The settings other than keys.
    fn variables(&self) -> Settings {
        let first = |names: &[&str]| names.iter().find_map(|name| self.get(name));
        Settings {
            keys: None,
            region: first(&["AWS_REGION", "AWS_DEFAULT_REGION"]),
            endpoint: first(&["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"]),
            allows_http: self.flag("AWS_ALLOW_HTTP"),
            is_virtual_hosted: self.flag("AWS_VIRTUAL_HOSTED_STYLE_REQUEST"),
            max_attempts: self.get("AWS_MAX_ATTEMPTS").and_then(|attempts| attempts.parse().ok()),
        }
    }

    fn config(&self, names: &[(&str, AmazonS3ConfigKey)]) -> Vec<(AmazonS3ConfigKey, String)> {
        names.iter().filter_map(|&(name, key)| Some((key, self.get(name)?))).collect()
    }

    fn own_credentials(&self, profile: &Section) -> Result<Option<Credentials>, Fault> {
        if let Some(keys) = keys_in("the environment", |name| self.get(&name.to_ascii_uppercase()))? {
            return Ok(Some(keys));
        }
        if WEB_IDENTITY[..2].iter().all(|(name, _)| self.get(name).is_some()) {
            return Ok(Some(Credentials::WebIdentity(self.config(&WEB_IDENTITY))));
        }
        let source = format!("the profile {:?}", self.profile_name());
        if let Some(setting) = INDIRECT.iter().find(|&&setting| profile.contains_key(setting)) {
            return Err(Fault::lasting(format!(
                "{source} gets its keys by {setting}, which is not supported; put them in the environment first, with \
                 `eval \"$(aws configure export-credentials --format env)\"`"
            )));
        }
        keys_in(&source, |name| profile.get(name).cloned())
    }

    fn profile_name(&self) -> String {
        self.get("AWS_PROFILE").unwrap_or_else(|| "default".into())
    }

    /// The settings of the chosen profile, from both files.
    fn profile(&self) -> Result<Section, Fault> {
        let read = |variable, usual| {
            let home = || Some(PathBuf::from(self.get("HOME")?).join(".aws").join(usual));
            let path = self.get(variable).map(PathBuf::from).or_else(home);
            path.and_then(|path| std::fs::read_to_string(path).ok()).unwrap_or_default()
        };
        let name = self.profile_name();
        let config = read("AWS_CONFIG_FILE", "config");
        let sections = [
            section(&config, "default").filter(|_| name == "default"),
            section(&config, &format!("profile {name}")),
            section(&read("AWS_SHARED_CREDENTIALS_FILE", "credentials"), &name),
        ];
        if sections.iter().all(Option::is_none) && name != "default" {
            return Err(Fault::lasting(format!(
                "AWS_PROFILE names {name:?}, but the files in ~/.aws have no such profile"
            )));
        }
        let mut profile: Section = sections.into_iter().flatten().flatten().collect();
        let services = profile.get("services").and_then(|name| section(&config, &format!("services {name}")));
        profile.extend(services.into_iter().flatten());
        Ok(profile)
    }
}

/// The keys that a source has under their usual names.
fn keys_in(source: &str, get: impl Fn(&str) -> Option<String>) -> Result<Option<Credentials>, Fault> {
    let found = ["aws_access_key_id", "aws_secret_access_key", "aws_session_token"].map(get);
    // The first and the last go into headers.
    if [&found[0], &found[2]]
        .into_iter()
        .flatten()
        .any(|key| !key.bytes().all(|byte| byte.is_ascii_graphic()))
    {
        return Err(Fault::lasting(format!("a key in {source} has a character that no key can have")));
    }
    match found.map(|key| key.map(Secret)) {
        [Some(id), Some(secret), token] => {
            Ok(Some(Credentials::Keys(Keys { id, secret, token }, format!("the keys in {source}"))))
        }
        [None, None, _] => Ok(None),
        _ => Err(Fault::lasting(format!(
            "{source} has only one of AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"
        ))),
    }
}

fn of_profile(profile: &Section) -> Settings {
    Settings {
        region: profile.get("region").cloned(),
        endpoint: profile.get("s3.endpoint_url").or(profile.get("endpoint_url")).cloned(),
        is_virtual_hosted: profile
            .get("s3.addressing_style")
            .filter(|&style| style != "auto")
            .map(|style| style == "virtual"),
        ..Settings::default()
    }
}

impl Settings {
    /// With another source's settings for any that these lack.
    fn or(self, other: Settings) -> Self {
        Self {
            keys: self.keys.or(other.keys),
            region: self.region.or(other.region),
            endpoint: self.endpoint.or(other.endpoint),
            allows_http: self.allows_http.or(other.allows_http),
            is_virtual_hosted: self.is_virtual_hosted.or(other.is_virtual_hosted),
            max_attempts: self.max_attempts.or(other.max_attempts),
        }
    }
}

#[cfg(test)]
mod tests;
