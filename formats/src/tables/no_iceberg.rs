//! Stands in for `iceberg` in a build without that feature.

use std::path::Path;

use spilljoin_types::Error;

use super::access::Access;
use super::snapshot::{Choice, Contents};

pub(super) fn read(_: &Path, _: Choice, access: &Access) -> Result<Contents, Error> {
    Err(access.refuse("an Iceberg table", "this build lacks the feature `iceberg`"))
}
