//! Takes the place of `remote` in a build without the feature `object-store`, and refuses every URL.

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64};

use crate::{OutputStore, Secret, Settings, Store, StoreAccess, TransferLimits, Transfers};

#[derive(Debug)]
pub(crate) struct Remote;

fn refusal() -> io::Error {
    let message = "this build of spilljoin lacks the cargo feature `object-store`, which URLs need";
    io::Error::new(io::ErrorKind::Unsupported, message)
}

impl Remote {
    pub fn new(_: StoreAccess, _: TransferLimits, _: Arc<AtomicU64>, _: Arc<AtomicBool>) -> Self {
        Self
    }

    pub fn bucket_for_input(&self, _: &Path) -> io::Result<Arc<dyn Store>> {
        Err(refusal())
    }

    pub fn bucket_for_output(&self, _: &Path) -> io::Result<Arc<dyn OutputStore>> {
        Err(refusal())
    }

    pub fn web(&self, _: &Path, _: Option<&Secret>) -> io::Result<Arc<dyn Store>> {
        Err(refusal())
    }

    pub fn settings_for_nodes(&self, _: bool) -> Settings {
        Settings::default()
    }

    pub fn transfers(&self) -> Transfers {
        Transfers::default()
    }
}
