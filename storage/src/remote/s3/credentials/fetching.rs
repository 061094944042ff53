//! Gets the keys of a source, through the provider that `reqsign` has for it.

use std::sync::Arc;

use reqsign::aws::{
    AssumeRoleCredentialProvider, AssumeRoleWithWebIdentityCredentialProvider, Credential,
    ECSCredentialProvider, IMDSv2CredentialProvider, ProcessCredentialProvider, RequestSigner,
    SSOCredentialProvider, StaticCredentialProvider,
};
use reqsign::{Context, FileRead, ProvideCredential, Signer, StaticEnv};

use super::USUAL_REGION;
use super::process::CommandLine;
use super::services::Services;
use super::source::{Role, Source};
use crate::access::Keys;
use crate::remote::client::Client;
use crate::remote::fault::{Fault, one_line};
use crate::remote::s3::settings::Environment;
use crate::{Secret, Settings};

/// A source of keys, with what is needed to reach it.
#[derive(Debug)]
pub(in crate::remote::s3) struct Fetcher {
    pub source: Source,
    pub environment: Environment,
    pub settings: Settings,
}

impl Fetcher {
    pub(super) async fn fetch(&self, client: &Arc<Client>) -> Result<Keys, Fault> {
        self.keys_of(&self.source, client).await
    }

    async fn keys_of(&self, source: &Source, client: &Arc<Client>) -> Result<Keys, Fault> {
        let services = Services::new(client, &self.environment, &self.settings);
        match source {
            Source::Fixed(keys) => Ok(keys.clone()),
            Source::Process(line) => {
                // `CommandLine` runs the line itself, so the provider needs only some command.
                let provider = ProcessCredentialProvider::new().with_command("credential_process");
                let context = Context::new().with_command_execute(CommandLine(line.clone()));
                as_keys(provider.provide_credential(&context).await)
            }
            Source::Sso { profile } => {
                let keys = self.ask(SSOCredentialProvider::new().with_profile(profile), services).await;
                keys.map_err(|fault| with_login_advice(fault, profile))
            }
            Source::WebIdentity { role, token_file } => {
                let mut provider = AssumeRoleWithWebIdentityCredentialProvider::with_config(
                    role.arn.clone(),
                    token_file.into(),
                )
                .with_role_session_name(role.session_name.clone())
                .with_region(self.region().into())
                .with_regional_sts_endpoint();
                if let Some(seconds) = role.seconds {
                    provider = provider.with_duration_seconds(seconds);
                }
                self.ask(provider, services).await
            }
            Source::AssumedRole { role, base } => {
                let base = Box::pin(self.keys_of(base, client)).await?;
                self.ask(self.role_provider(role, &base), services.signing_with(base, self.region())).await
            }
            Source::Instance => self.ask_instance(services.for_metadata()).await,
        }
    }

    /// The region whose STS is asked.
    fn region(&self) -> &str {
        self.settings.region.as_deref().unwrap_or(USUAL_REGION)
    }

    fn role_provider(&self, role: &Role, base: &Keys) -> AssumeRoleCredentialProvider {
        let mut keys = StaticCredentialProvider::new(&base.id.0, &base.secret.0);
        if let Some(token) = &base.token {
            keys = keys.with_session_token(&token.0);
        }
        let signer = Signer::new(Context::new(), keys, RequestSigner::new("sts", self.region()));
        let mut provider = AssumeRoleCredentialProvider::new(role.arn.clone(), signer)
            .with_role_session_name(role.session_name.clone())
            .with_region(self.region().into())
            .with_regional_sts_endpoint();
        if let Some(id) = &role.external_id {
            provider = provider.with_external_id(id.clone());
        }
        if let Some(seconds) = role.seconds {
            provider = provider.with_duration_seconds(seconds);
        }
        provider
    }

    async fn ask_instance(&self, services: Services) -> Result<Keys, Fault> {
        let get = |name| self.environment.get(name);
        if get("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI")
            .or(get("AWS_CONTAINER_CREDENTIALS_FULL_URI"))
            .is_some()
        {
            return self.ask(ECSCredentialProvider::new(), services).await;
        }
        let is_disabled = self.environment.flag("AWS_EC2_METADATA_DISABLED") == Some(true);
        if is_disabled && get("AWS_EC2_METADATA_SERVICE_ENDPOINT").is_none() {
            return Err(Fault::lasting(
                "AWS_EC2_METADATA_DISABLED forbids asking the metadata service; unset it",
            ));
        }
        self.ask(IMDSv2CredentialProvider::new(), services).await
    }

    async fn ask(
        &self,
        provider: impl ProvideCredential<Credential = Credential>,
        services: Services,
    ) -> Result<Keys, Fault> {
        let mut envs = self.environment.variables().clone();
        // `ask_instance` has dealt with it.
        envs.remove("AWS_EC2_METADATA_DISABLED");
        let variables = StaticEnv { home_dir: self.environment.get("HOME").map(Into::into), envs };
        let context =
            Context::new().with_env(variables).with_file_read(Files).with_http_send(services.clone());
        as_keys(provider.provide_credential(&context).await)
            .map_err(|fault| services.failure().unwrap_or(fault))
    }
}

fn with_login_advice(fault: Fault, profile: &str) -> Fault {
    if matches!(fault, Fault::GaveUp { .. } | Fault::Certificate { .. }) {
        return fault;
    }
    let message = fault.to_string();
    // The advice that `reqsign` appends names no profile.
    let cause = message.split_once(". Please run").map_or(message.as_str(), |(cause, _)| cause);
    Fault::lasting(format!("{cause}; log in with `aws sso login --profile {}`", shell_words::quote(profile)))
}

fn as_keys(provided: reqsign::Result<Option<Credential>>) -> Result<Keys, Fault> {
    let credential = provided.map_err(|error| Fault::lasting(one_line(&error.to_string())))?;
    let credential =
        credential.filter(|keys| !keys.access_key_id.is_empty() && !keys.secret_access_key.is_empty());
    let credential = credential.ok_or_else(|| Fault::lasting("the source gave no keys"))?;
    Ok(Keys {
        id: Secret(credential.access_key_id),
        secret: Secret(credential.secret_access_key),
        token: credential.session_token.filter(|token| !token.is_empty()).map(Secret),
        expiry: credential.expires_in.map(|time| time.as_system_time().into()),
    })
}

/// Reads profiles and tokens, which are small enough not to hold up other requests.
#[derive(Debug)]
struct Files;

impl FileRead for Files {
    async fn file_read(&self, path: &str) -> reqsign::Result<Vec<u8>> {
        std::fs::read(path)
            .map_err(|error| reqsign::Error::config_invalid(error.to_string()).with_source(error))
    }
}
