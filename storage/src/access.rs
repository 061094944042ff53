//! What a job says about reaching object stores. It is sent to the nodes with the job.

use std::fmt;

use serde::{Deserialize, Serialize};

/// Text that no log or message may have.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Secret(pub(crate) String);

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("…")
    }
}

/// How a job gets its credentials.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct StoreAccess {
    /// Nothing is signed.
    pub is_anonymous: bool,
    /// The machine's metadata service may be asked.
    pub uses_instance_credentials: bool,
    /// On a node, what its launcher has.
    pub launcher: Settings,
}

/// Where buckets are, and the keys for them, as far as one source tells.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Settings {
    pub(crate) keys: Option<Keys>,
    pub(crate) region: Option<String>,
    pub(crate) endpoint: Option<String>,
    pub(crate) allows_http: Option<bool>,
    /// Whether a bucket's name goes into the host name, and not into the path.
    pub(crate) is_virtual_hosted: Option<bool>,
    pub(crate) max_attempts: Option<u32>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Keys {
    pub id: Secret,
    pub secret: Secret,
    pub token: Option<Secret>,
}
