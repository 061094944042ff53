//! Chooses the credentials, the region and the endpoint, from a process's variables, its profiles and its launcher.

use std::collections::HashMap;
use std::fmt;
use std::path::PathBuf;

use reqwest::Url;

use super::credentials::{Credentials, Fetcher, Source};
use super::profile::{Section, section};
use crate::access::Identity;
use crate::remote::fault::Fault;
use crate::{Settings, StoreAccess};

/// The variables that name a profile, of which the first wins.
const PROFILE_NAMES: [&str; 2] = ["AWS_PROFILE", "AWS_DEFAULT_PROFILE"];
const CONFIG_FILE: &str = "AWS_CONFIG_FILE";
const CREDENTIALS_FILE: &str = "AWS_SHARED_CREDENTIALS_FILE";

const NO_CREDENTIALS: &str = "there are no credentials; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, put keys in a \
    profile in ~/.aws, or pass --anonymous for a public bucket or --instance-credentials for this machine's role";

/// A process's variables, of which an empty one counts as not set.
#[derive(Clone)]
pub(in crate::remote) struct Environment(HashMap<String, String>);

impl fmt::Debug for Environment {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Environment").finish_non_exhaustive()
    }
}

impl Environment {
    pub fn of_process() -> Self {
        let as_text = |(name, value): (std::ffi::OsString, std::ffi::OsString)| {
            Some((name.into_string().ok()?, value.into_string().ok()?))
        };
        Self::new(std::env::vars_os().filter_map(as_text))
    }

    fn new(variables: impl IntoIterator<Item = (String, String)>) -> Self {
        let trimmed = variables.into_iter().map(|(name, value)| (name, value.trim().to_owned()));
        Self(trimmed.filter(|(_, value)| !value.is_empty()).collect())
    }

    pub(super) fn variables(&self) -> &HashMap<String, String> {
        &self.0
    }

    pub(super) fn get(&self, name: &str) -> Option<String> {
        self.0.get(name).cloned()
    }

    fn first(&self, names: &[&str]) -> Option<String> {
        names.iter().find_map(|name| self.get(name))
    }

    pub(super) fn flag(&self, name: &str) -> Option<bool> {
        self.get(name).map(|value| ["true", "1", "yes", "on"].contains(&value.to_ascii_lowercase().as_str()))
    }

    pub fn allows_http(&self, access: &StoreAccess) -> bool {
        self.own_settings().or(access.launcher.clone()).allows_http == Some(true)
    }

    pub fn max_attempts(&self, access: &StoreAccess) -> Option<u32> {
        self.own_settings().or(access.launcher.clone()).max_attempts
    }

    /// Where buckets are. A bucket's name must mean the same on all nodes, so only a node's variables overrule its
    /// launcher.
    pub fn settings(&self, access: &StoreAccess) -> Settings {
        let environment = self.with_profile_of(&access.launcher.identity);
        let profile = environment.profile(&environment.profile_name()).unwrap_or_default();
        self.own_settings().or(access.launcher.clone()).or(of_profile(&profile))
    }

    /// What a launcher sends to its nodes, but for the keys. They may need none of it, so nothing here is an error.
    pub fn for_nodes(&self) -> Settings {
        let name = (PROFILE_NAMES[0], self.first(&PROFILE_NAMES));
        let variables =
            [name, (CONFIG_FILE, self.get(CONFIG_FILE)), (CREDENTIALS_FILE, self.get(CREDENTIALS_FILE))];
        let identity = Identity {
            keys: None,
            is_from_variables: matches!(Source::of_variables(self), Ok(Some(_))),
            profile_variables: variables
                .into_iter()
                .filter_map(|(name, value)| Some((name.into(), value?)))
                .collect(),
        };
        Settings { identity, ..self.settings(&StoreAccess::default()) }
    }

    /// Whether the variables or the profile name a source of keys.
    pub fn has_credentials(&self, access: &StoreAccess) -> bool {
        matches!(self.own_credentials(access), Ok(Some(_)))
    }

    pub fn credentials(&self, access: &StoreAccess) -> Result<Credentials, Fault> {
        let fixed =
            |description: &str, keys| Credentials { description: description.into(), keys, fetcher: None };
        if access.is_anonymous {
            return Ok(fixed("a request without credentials (--anonymous)", None));
        }
        match (self.own_credentials(access), &access.launcher.identity.keys) {
            (Ok(Some(own)), _) => Ok(own),
            _ if access.uses_instance_credentials => {
                Ok(self.credentials_of(Source::Instance, "the keys of this machine's role".into(), access))
            }
            (_, Some(Ok(keys))) => Ok(fixed("the launcher's keys", Some(keys.clone()))),
            (_, Some(Err(problem))) => Err(Fault::lasting(format!("the launcher {problem}"))),
            (Ok(None), None) => Err(Fault::lasting(NO_CREDENTIALS)),
            (Err(problem), None) => Err(problem),
        }
    }

    /// The credentials in this process's variables, or else in its profile. Unless a node's variables name a profile,
    /// it has its launcher's, and none if the launcher signs without one.
    fn own_credentials(&self, access: &StoreAccess) -> Result<Option<Credentials>, Fault> {
        if let Some(source) = Source::of_variables(self)? {
            let is_fixed = matches!(source, Source::Fixed(_));
            let description =
                if is_fixed { "the keys in the environment" } else { "the keys of the role in AWS_ROLE_ARN" };
            return Ok(Some(self.credentials_of(source, description.into(), access)));
        }
        let launcher = &access.launcher.identity;
        let environment = self.with_profile_of(launcher);
        let name = environment.profile_name();
        let is_launchers = name == Self::new(launcher.profile_variables.clone()).profile_name();
        if launcher.is_from_variables && self.first(&PROFILE_NAMES).is_none() {
            return Ok(None);
        }
        let Some(source) = Source::of_profile(&environment, access.uses_instance_credentials)? else {
            return Ok(None);
        };
        let mut credentials =
            environment.credentials_of(source, format!("the keys of the profile {name:?}"), access);
        // A node fetches keys only once its launcher's run out, since a login may work on the launcher alone.
        if is_launchers && credentials.keys.is_none() {
            credentials.keys = launcher.keys.clone().and_then(Result::ok);
        }
        Ok(Some(credentials))
    }

    fn credentials_of(&self, source: Source, description: String, access: &StoreAccess) -> Credentials {
        if let Source::Fixed(keys) = source {
            return Credentials { description, keys: Some(keys), fetcher: None };
        }
        let fetcher = Fetcher { source, environment: self.clone(), settings: self.settings(access) };
        Credentials { description, keys: None, fetcher: Some(fetcher) }
    }

    /// With the launcher's profile and files, unless these variables name a profile. Their own files stay too.
    fn with_profile_of(&self, launcher: &Identity) -> Self {
        if self.first(&PROFILE_NAMES).is_some() {
            return self.clone();
        }
        Self::new(launcher.profile_variables.iter().cloned().chain(self.0.clone()))
    }

    fn own_settings(&self) -> Settings {
        Settings {
            identity: Identity::default(),
            region: self.first(&["AWS_REGION", "AWS_DEFAULT_REGION"]),
            endpoint: self.first(&["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"]),
            allows_http: self.flag("AWS_ALLOW_HTTP"),
            is_virtual_hosted: self.flag("AWS_VIRTUAL_HOSTED_STYLE_REQUEST"),
            max_attempts: self.get("AWS_MAX_ATTEMPTS").and_then(|attempts| attempts.parse().ok()),
        }
    }

    /// The endpoint of a service other than S3, such as `sts`, if it is not AWS's usual one.
    pub(super) fn service_endpoint(&self, service: &str) -> Option<String> {
        let profile = self.profile(&self.profile_name()).unwrap_or_default();
        // An endpoint for all services that is at AWS can only be one of S3.
        let is_elsewhere = |endpoint: &String| {
            Url::parse(endpoint).is_ok_and(|url| !url.host_str().unwrap_or_default().contains(".amazonaws."))
        };
        self.get(&format!("AWS_ENDPOINT_URL_{}", service.to_ascii_uppercase()))
            .or(self.get("AWS_ENDPOINT_URL").filter(is_elsewhere))
            .or(profile.get(&format!("{service}.endpoint_url")).cloned())
            .or(profile.get("endpoint_url").cloned().filter(is_elsewhere))
    }

    pub(super) fn profile_name(&self) -> String {
        self.first(&PROFILE_NAMES).unwrap_or_else(|| "default".into())
    }

    /// The settings of a profile, from both files.
    pub(super) fn profile(&self, name: &str) -> Result<Section, Fault> {
        let read = |variable, usual| {
            let path = self.get(variable).unwrap_or_else(|| format!("~/.aws/{usual}"));
            let path = match path.strip_prefix("~/") {
                Some(rest) => self.get("HOME").map(|home| PathBuf::from(home).join(rest)),
                None => Some(path.into()),
            };
            let bytes = path.and_then(|path| std::fs::read(path).ok()).unwrap_or_default();
            String::from_utf8_lossy(&bytes).into_owned()
        };
        let config = read(CONFIG_FILE, "config");
        let sections = [
            section(&config, "default").filter(|_| name == "default"),
            section(&config, &format!("profile {name}")),
            section(&read(CREDENTIALS_FILE, "credentials"), name),
        ];
        if sections.iter().all(Option::is_none) && name != "default" {
            let variable =
                PROFILE_NAMES.into_iter().find(|variable| self.get(variable).as_deref() == Some(name));
            return Err(Fault::lasting(format!(
                "{} names {name:?}, but the files in ~/.aws have no such profile",
                variable.unwrap_or("source_profile")
            )));
        }
        let mut profile: Section = sections.into_iter().flatten().flatten().collect();
        let services = profile.get("services").and_then(|name| section(&config, &format!("services {name}")));
        profile.extend(services.into_iter().flatten());
        Ok(profile)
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
            identity: self.identity,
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
