//! Where a process's variables and profiles say that its keys come from.

use crate::Secret;
use crate::access::Keys;
use crate::remote::fault::Fault;
use crate::remote::s3::profile::Section;
use crate::remote::s3::settings::Environment;

/// Where keys come from.
#[derive(Clone, Debug)]
pub(in crate::remote::s3) enum Source {
    Fixed(Keys),
    /// The command line of a `credential_process`.
    Process(Secret),
    /// The login that `aws sso login` has left for a profile.
    Sso {
        profile: String,
    },
    /// STS exchanges the token in a file for a role's keys.
    WebIdentity {
        role: Role,
        token_file: String,
    },
    /// STS exchanges the keys of another source for a role's.
    AssumedRole {
        role: Role,
        base: Box<Source>,
    },
    /// The metadata service of the container, or else of the machine.
    Instance,
}

#[derive(Clone, Debug)]
pub(in crate::remote::s3) struct Role {
    pub arn: String,
    pub session_name: String,
    pub external_id: Option<String>,
    pub seconds: Option<u32>,
}

const SESSION_NAME: &str = "spilljoin";

impl Source {
    /// The source that a process's own variables give, if any.
    pub fn of_variables(environment: &Environment) -> Result<Option<Self>, Fault> {
        if let Some(keys) = keys_in_variables(environment)? {
            return Ok(Some(keys));
        }
        let web_identity =
            environment.get("AWS_ROLE_ARN").zip(environment.get("AWS_WEB_IDENTITY_TOKEN_FILE"));
        Ok(web_identity.map(|(arn, token_file)| {
            let session_name =
                environment.get("AWS_ROLE_SESSION_NAME").unwrap_or_else(|| SESSION_NAME.into());
            let role = Role { arn, session_name, external_id: None, seconds: None };
            Source::WebIdentity { role, token_file }
        }))
    }

    /// The source of the chosen profile, if it has one.
    pub fn of_profile(environment: &Environment, may_ask_instance: bool) -> Result<Option<Self>, Fault> {
        Chain { environment, may_ask_instance, visited: Vec::new() }.source_of(&environment.profile_name())
    }
}

/// Follows `source_profile` from one profile to the next.
struct Chain<'a> {
    environment: &'a Environment,
    may_ask_instance: bool,
    visited: Vec<String>,
}

impl Chain<'_> {
    /// The settings rank as they do for AWS's command line.
    fn source_of(&mut self, name: &str) -> Result<Option<Source>, Fault> {
        let profile = self.environment.profile(name)?;
        let place = format!("the profile {name:?}");
        let keys = || keys_in(&place, |setting| profile.get(setting).cloned());
        // A profile may be its own source: its keys then assume its role.
        let is_base = !self.visited.is_empty();
        if is_base && let Some(keys) = keys()? {
            return Ok(Some(keys));
        }
        if let Some(arn) = profile.get("role_arn") {
            if self.visited.iter().any(|earlier| earlier == name) {
                return Err(Fault::lasting(format!("source_profile leads in a circle, back to {place}")));
            }
            self.visited.push(name.into());
            let problem = |problem| Fault::lasting(format!("{place} has a role_arn, but {problem}"));
            return self.role_source(arn, &profile, problem).map(Some);
        }
        if ["sso_account_id", "sso_role_name"].iter().any(|&setting| profile.contains_key(setting)) {
            return Ok(Some(Source::Sso { profile: name.into() }));
        }
        let process = profile.get("credential_process").map(|line| Source::Process(Secret(line.clone())));
        let has_login = ["sso_session", "sso_start_url"].iter().any(|&setting| profile.contains_key(setting));
        Ok(keys()?.or(process).or(has_login.then(|| Source::Sso { profile: name.into() })))
    }

    fn role_source(
        &mut self,
        arn: &str,
        profile: &Section,
        problem: impl Fn(&'static str) -> Fault,
    ) -> Result<Source, Fault> {
        let get = |setting| profile.get(setting).cloned();
        let seconds = get("duration_seconds").map(|seconds| seconds.parse()).transpose();
        let role = Role {
            arn: arn.into(),
            session_name: get("role_session_name").unwrap_or_else(|| SESSION_NAME.into()),
            external_id: get("external_id"),
            seconds: seconds.map_err(|_| problem("its duration_seconds is no whole number"))?,
        };
        if profile.contains_key("mfa_serial") {
            return Err(problem(
                "spilljoin cannot ask for the code that mfa_serial needs; put the keys in the environment first, \
                 with `eval \"$(aws configure export-credentials --format env)\"`",
            ));
        }
        if let Some(token_file) = get("web_identity_token_file") {
            return Ok(Source::WebIdentity { role, token_file });
        }
        let base = match (get("source_profile"), get("credential_source").as_deref()) {
            (Some(base), None) => self.source_of(&base)?.ok_or("its source_profile has no credentials"),
            (None, Some("Environment")) => {
                keys_in_variables(self.environment)?.ok_or("the environment has no keys")
            }
            (None, Some("Ec2InstanceMetadata" | "EcsContainer")) if self.may_ask_instance => {
                Ok(Source::Instance)
            }
            (None, Some("Ec2InstanceMetadata" | "EcsContainer")) => {
                Err("its credential_source is a metadata service; pass --instance-credentials to allow that")
            }
            (None, Some(_)) => {
                Err("its credential_source is not Environment, Ec2InstanceMetadata or EcsContainer")
            }
            _ => Err("it needs exactly one of source_profile and credential_source"),
        };
        Ok(Source::AssumedRole { role, base: Box::new(base.map_err(problem)?) })
    }
}

fn keys_in_variables(environment: &Environment) -> Result<Option<Source>, Fault> {
    keys_in("the environment", |name| environment.get(&name.to_ascii_uppercase()))
}

/// The keys that a place has under their usual names.
fn keys_in(place: &str, get: impl Fn(&str) -> Option<String>) -> Result<Option<Source>, Fault> {
    let found = ["aws_access_key_id", "aws_secret_access_key", "aws_session_token"].map(get);
    // The first and the last go into headers.
    if [&found[0], &found[2]]
        .into_iter()
        .flatten()
        .any(|key| !key.bytes().all(|byte| byte.is_ascii_graphic()))
    {
        return Err(Fault::lasting(format!("a key in {place} has a character that no key can have")));
    }
    match found.map(|key| key.map(Secret)) {
        [Some(id), Some(secret), token] => Ok(Some(Source::Fixed(Keys { id, secret, token, expiry: None }))),
        [None, None, _] => Ok(None),
        _ => Err(Fault::lasting(format!(
            "{place} has only one of AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"
        ))),
    }
}
