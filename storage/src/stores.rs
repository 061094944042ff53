//! Chooses the store that a path is in.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64};

use spilljoin_types::{Error, InputError, Location};

use crate::local::LocalStore;
use crate::remote::Remote;
use crate::{
    ByteStream, OpenedFile, OutputStore, Secret, Settings, Store, StoreAccess, TransferLimits, Transfers,
    split_secret, url_scheme,
};

/// The stores of one job in one process. Nothing is started for a server until a path names one.
#[derive(Debug)]
pub struct Stores {
    remote: Remote,
    disk_bytes: Arc<AtomicU64>,
}

impl Stores {
    /// Setting `cancelled` ends any wait for a server.
    pub fn new(access: StoreAccess, limits: TransferLimits, cancelled: Arc<AtomicBool>) -> Self {
        let disk_bytes = Arc::default();
        Self { remote: Remote::new(access, limits, Arc::clone(&disk_bytes), cancelled), disk_bytes }
    }

    /// For use outside any job, with the usual credentials.
    pub fn outside_job(scratch_dir: &Path) -> Self {
        const MEMORY_CAP: u64 = 256 << 20;
        let limits =
            TransferLimits { memory_cap: MEMORY_CAP, scratch_dir: scratch_dir.into(), max_spill: None };
        Self::new(StoreAccess::default(), limits, Arc::default())
    }

    /// The store of an input. `url` is the whole of a URL whose `path` leaves something out.
    pub fn for_input(&self, path: &Path, url: Option<&Secret>) -> Result<Arc<dyn Store>, Error> {
        let refuse =
            |what: String, advice: &str| InputError::unsupported(what, advice).at(Location::file(path));
        let store = match url_scheme(path) {
            None => return Ok(Arc::new(LocalStore)),
            Some("s3") if url.is_some() => return Err(refuse("a URL with keys in it".into(), KEYS_ADVICE)),
            Some("s3") => self.remote.bucket_for_input(path),
            Some("https" | "http") => self.remote.web(path, url),
            Some(scheme) => {
                let advice = "give a local path, an s3:// or https:// URL, or pipe the data in and give - as the input";
                return Err(refuse(format!("a URL, and {scheme}:// is not supported"), advice));
            }
        };
        store.map_err(|source| Error::Read { location: Location::file(path), source })
    }

    /// The bytes of one file that is no table, in order.
    pub fn stream(&self, path: &Path) -> Result<ByteStream, Error> {
        let (path, url) = split_secret(path);
        let opened = self.for_input(&path, url.as_ref())?.open(&path, None);
        opened.map(OpenedFile::into_stream).map_err(|source| Error::unreadable(&path, source))
    }

    /// The store of an output.
    pub fn for_output(&self, path: &Path) -> Result<Arc<dyn OutputStore>, Error> {
        let store = match (Self::check_output(path), url_scheme(path)) {
            (Err(problem), _) => Err(std::io::Error::other(problem)),
            (Ok(()), None) => return Ok(Arc::new(LocalStore)),
            (Ok(()), Some(_)) => self.remote.bucket_for_output(path),
        };
        store.map_err(|source| Error::Write { path: split_secret(path).0, source })
    }

    /// The file system.
    pub fn local() -> &'static dyn OutputStore {
        &LocalStore
    }

    /// Tells why no store can write to a path, if none can.
    pub fn check_output(path: &Path) -> Result<(), String> {
        match url_scheme(path) {
            Some("s3") if split_secret(path).1.is_some() => Err(format!("it has keys in it; {KEYS_ADVICE}")),
            None | Some("s3") => Ok(()),
            Some(scheme) => Err(format!(
                "{scheme}:// URLs are not supported for output; give a local path or an s3:// URL, or pipe standard \
                 output to a program that uploads it"
            )),
        }
    }

    /// This process's region, endpoint and other settings, with its keys if the nodes may need them.
    pub fn settings_for_nodes(&self, with_keys: bool) -> Settings {
        self.remote.settings_for_nodes(with_keys)
    }

    /// The bytes that the process holds on disk. Transfers count theirs here, and the joins must too.
    pub fn disk_bytes(&self) -> Arc<AtomicU64> {
        Arc::clone(&self.disk_bytes)
    }

    /// The traffic so far.
    pub fn transfers(&self) -> Transfers {
        self.remote.transfers()
    }
}

const KEYS_ADVICE: &str = "set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY instead";
