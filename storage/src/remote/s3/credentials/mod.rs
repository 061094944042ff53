//! The keys that sign requests. The `reqsign` crate gets them and signs.
//!
//! Its own chain of sources is not used, since that passes over a source that fails and would then sign as somebody
//! else. `source` chooses one source, and the job fails if that does.

mod fetching;
mod process;
mod services;
mod source;

use std::sync::{Arc, Mutex};

use chrono::{DateTime, TimeDelta, Utc};
use reqsign::aws::{Credential, RequestSigner};
use reqsign::{Context, SignRequest};
use spilljoin_platform::lock;

pub(super) use self::fetching::Fetcher;
pub(super) use self::source::Source;
use crate::access::Keys;
use crate::remote::client::Client;
use crate::remote::fault::Fault;

pub(super) const USUAL_REGION: &str = "us-east-1";
/// The header with the digest of a request's body, which the signature covers.
pub(super) const CONTENT_SHA256: &str = "x-amz-content-sha256";

/// Keys are renewed this long before they expire, or halfway there if that is later.
const RENEWAL_LEAD: TimeDelta = TimeDelta::minutes(5);
const LEAST_RENEWAL_INTERVAL: TimeDelta = TimeDelta::seconds(1);

/// How requests are signed. With neither keys nor a fetcher, they are not.
#[derive(Debug)]
pub(in crate::remote) struct Credentials {
    /// Words for them in a message, such as `the keys in the environment`.
    pub(super) description: String,
    /// The keys to start with.
    pub(super) keys: Option<Keys>,
    /// What gets keys when there are none, or when they are about to expire.
    pub(super) fetcher: Option<Fetcher>,
}

/// Holds the keys of a job in one process, and renews them.
#[derive(Debug)]
pub(in crate::remote) struct Keyring {
    client: Arc<Client>,
    description: String,
    fetcher: Option<Fetcher>,
    current: Mutex<Option<Keys>>,
    /// When the next fetch is due, if ever, or why the last one failed. It is locked during a fetch.
    next_fetch: tokio::sync::Mutex<Result<Option<DateTime<Utc>>, Fault>>,
}

impl Keyring {
    pub fn new(client: Arc<Client>, Credentials { description, keys, fetcher }: Credentials) -> Self {
        let next_fetch = keys.as_ref().map_or(Some(DateTime::<Utc>::MIN_UTC), renewal_time);
        Self { client, description, fetcher, current: keys.into(), next_fetch: Ok(next_fetch).into() }
    }

    pub(super) fn description(&self) -> &str {
        &self.description
    }

    /// The keys for a request that is about to be sent, unless it is anonymous.
    pub(super) async fn keys(&self) -> Result<Option<Keys>, Fault> {
        if let Some(fetcher) = &self.fetcher {
            let mut next_fetch = self.next_fetch.lock().await;
            if next_fetch.clone()?.is_some_and(|due| due <= Utc::now()) {
                *next_fetch = self.renew(fetcher).await.map(|keys| renewal_time(&keys));
                next_fetch.clone()?;
            }
        }
        Ok(lock(&self.current).clone())
    }

    /// The keys that a launcher sends to its nodes. Fetching them once spares the nodes a login each.
    pub fn keys_to_lend(self: Arc<Self>) -> Result<Option<Keys>, Fault> {
        Arc::clone(&self.client).run(async move { self.keys().await })
    }

    /// Gives new keys, or the old ones if the fetch fails while those are still valid.
    async fn renew(&self, fetcher: &Fetcher) -> Result<Keys, Fault> {
        let fetched = fetcher.fetch(&self.client).await;
        let mut current = lock(&self.current);
        match (fetched, &*current) {
            (Ok(keys), _) => Ok(current.insert(keys).clone()),
            (Err(fault), Some(old)) if old.expiry > Some(Utc::now()) => {
                tracing::warn!("cannot renew {} yet: {fault}", self.description);
                Ok(old.clone())
            }
            (Err(fault), _) => Err(Fault::lasting(format!("cannot get {}: {fault}", self.description))),
        }
    }

    /// A text with `…` in place of any of the keys.
    pub(super) fn without_keys(&self, text: &str) -> String {
        let current = lock(&self.current);
        let secrets = current.iter().flat_map(|keys| [&keys.id, &keys.secret].into_iter().chain(&keys.token));
        secrets.fold(text.into(), |text: String, secret| text.replace(&secret.0, "…"))
    }
}

fn renewal_time(keys: &Keys) -> Option<DateTime<Utc>> {
    let now = Utc::now();
    let left = keys.expiry? - now;
    Some(now + (left - RENEWAL_LEAD).max(left / 2).max(LEAST_RENEWAL_INTERVAL))
}

/// The keys as `reqsign` takes them. Their expiry is left out, since the server's clock decides it.
fn as_credential(keys: &Keys) -> Credential {
    Credential {
        access_key_id: keys.id.0.clone(),
        secret_access_key: keys.secret.0.clone(),
        session_token: keys.token.as_ref().map(|token| token.0.clone()),
        expires_in: None,
    }
}

/// Adds a signature of version 4 to a request's headers.
pub(super) async fn sign(
    head: &mut http::request::Parts,
    keys: &Keys,
    service: &str,
    region: &str,
) -> Result<(), Fault> {
    let (signer, credential) = (RequestSigner::new(service, region), as_credential(keys));
    let signed = signer.sign_request(&Context::new(), head, Some(&credential), None).await;
    signed.map_err(|error| Fault::lasting(format!("cannot sign a request: {error}")))
}
