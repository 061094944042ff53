//! What a job says about reaching object stores. It is sent to the nodes with the job.

use std::fmt;

use chrono::{DateTime, Utc};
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

/// Where buckets are, and who signs for them, as far as one source tells.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Settings {
    pub(crate) identity: Identity,
    pub(crate) region: Option<String>,
    pub(crate) endpoint: Option<String>,
    pub(crate) allows_http: Option<bool>,
    /// Whether a bucket's name goes into the host name, and not into the path.
    pub(crate) is_virtual_hosted: Option<bool>,
    pub(crate) max_attempts: Option<u32>,
}

/// Who a launcher signs as. ssh passes no variables on, so without this a node would take its default profile.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Identity {
    /// The launcher's keys, or why it got none from its source.
    pub keys: Option<Result<Keys, String>>,
    /// Whether the launcher's credentials are in its variables, and not in a profile.
    pub is_from_variables: bool,
    /// The launcher's variables that name its profile and the profile's files.
    pub profile_variables: Vec<(String, String)>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Keys {
    pub id: Secret,
    pub secret: Secret,
    pub token: Option<Secret>,
    pub expiry: Option<DateTime<Utc>>,
}
