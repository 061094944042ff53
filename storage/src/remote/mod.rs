//! Objects on servers: S3 and the web.
//!
//! Requests run as tasks of a runtime that no caller sees. Each module imports only from those above it.
//!
//! | Module | Holds |
//! |---|---|
//! | `fault` | Why a request fails |
//! | `buffers` | Bytes in transit, in memory or on disk |
//! | `http` | One request, and its limits on silence |
//! | `retry` | Attempts and back-off |
//! | `client` | The runtime, and waiting for its tasks |
//! | `object` | An object's ranges, fetched as pieces |
//! | `reader` | Fetching ahead of one reader |
//! | `s3`, `web` | The stores |

mod buffers;
mod client;
mod fault;
mod http;
mod object;
mod reader;
mod retry;
mod s3;
mod web;

use std::collections::HashMap;
use std::io;
use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Mutex, OnceLock};

use spilljoin_platform::lock;

use self::client::Client;
use self::fault::Fault;
use self::s3::{BucketStore, Environment, Keyring};
use self::web::WebStore;
use crate::{OutputStore, Secret, Settings, Store, StoreAccess, TransferLimits, Transfers};

/// The servers of one job in one process.
#[derive(Debug)]
pub(crate) struct Remote {
    access: StoreAccess,
    limits: TransferLimits,
    disk_bytes: Arc<AtomicU64>,
    cancelled: Arc<AtomicBool>,
    client: OnceLock<Result<Arc<Client>, Fault>>,
    /// All buckets share it, so that keys are fetched once.
    keyring: OnceLock<Result<Arc<Keyring>, Fault>>,
    buckets: Mutex<HashMap<String, Arc<BucketStore>>>,
}

impl Remote {
    pub fn new(
        access: StoreAccess,
        limits: TransferLimits,
        disk_bytes: Arc<AtomicU64>,
        cancelled: Arc<AtomicBool>,
    ) -> Self {
        Self {
            access,
            limits,
            disk_bytes,
            cancelled,
            client: OnceLock::new(),
            keyring: OnceLock::new(),
            buckets: Mutex::default(),
        }
    }

    pub fn bucket_for_input(&self, path: &Path) -> io::Result<Arc<dyn Store>> {
        Ok(self.bucket(path)?)
    }

    pub fn bucket_for_output(&self, path: &Path) -> io::Result<Arc<dyn OutputStore>> {
        Ok(self.bucket(path)?)
    }

    pub fn web(&self, path: &Path, url: Option<&Secret>) -> io::Result<Arc<dyn Store>> {
        let url = url.map_or(path.to_string_lossy(), |url| url.0.as_str().into());
        let allows_http = Environment::of_process().allows_http(&self.access);
        Ok(Arc::new(WebStore::new(self.client()?, &url, allows_http)?))
    }

    /// The nodes may have credentials of their own, so a failure to get keys is only passed on to them.
    pub fn settings_for_nodes(&self, with_keys: bool) -> Settings {
        let environment = Environment::of_process();
        let mut settings = environment.for_nodes();
        if with_keys && environment.has_credentials(&self.access) {
            let keys = self.keyring().and_then(Keyring::keys_to_lend);
            settings.identity.keys = keys.map_err(|fault| fault.to_string()).transpose();
        }
        settings
    }

    pub fn transfers(&self) -> Transfers {
        let client = self.client.get().and_then(|client| client.as_ref().ok());
        client.map(|client| client.http.transfers()).unwrap_or_default()
    }

    fn client(&self) -> Result<Arc<Client>, Fault> {
        let start = || {
            let attempts = Environment::of_process().max_attempts(&self.access);
            Client::start(&self.limits, attempts, Arc::clone(&self.disk_bytes), Arc::clone(&self.cancelled))
        };
        self.client.get_or_init(start).clone()
    }

    fn keyring(&self) -> Result<Arc<Keyring>, Fault> {
        let choose = || {
            let credentials = Environment::of_process().credentials(&self.access)?;
            Ok(Arc::new(Keyring::new(self.client()?, credentials)))
        };
        self.keyring.get_or_init(choose).clone()
    }

    fn bucket(&self, path: &Path) -> Result<Arc<BucketStore>, Fault> {
        let (name, _) = s3::split(path)?;
        let mut buckets = lock(&self.buckets);
        if let Some(bucket) = buckets.get(name) {
            return Ok(Arc::clone(bucket));
        }
        let settings = Environment::of_process().settings(&self.access);
        let bucket = Arc::new(BucketStore::new(self.client()?, name, settings, self.keyring()?)?);
        buckets.insert(name.into(), Arc::clone(&bucket));
        Ok(bucket)
    }
}
