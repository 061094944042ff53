//! The bodies of S3's answers. A status of success proves little, since a proxy or a portal may have sent it.

use serde::de::DeserializeOwned;

use crate::remote::fault::{Fault, Refusal};
use crate::remote::http::{Answer, is_web_page};

/// The name of a document's outermost element.
fn root(body: &[u8]) -> Option<&str> {
    let tag =
        body.split(|&byte| byte == b'<').skip(1).find(|tag| !matches!(tag.first(), Some(b'?' | b'!')))?;
    let name = tag.split(|byte| byte.is_ascii_whitespace() || b"/>".contains(byte)).next()?;
    str::from_utf8(name).ok()?.rsplit(':').next()
}

/// S3 answers a slow request with a status of success at once, and may then send an error as the body.
pub(super) fn check_for_error(answer: &Answer, body: &[u8]) -> Result<(), Fault> {
    if is_web_page(body) {
        return Err(Fault::lasting(
            "the server answered with a web page, as no S3 server does; check AWS_ENDPOINT_URL and any proxy",
        ));
    }
    if root(body) == Some("Error") {
        return Err(Fault::Refused(Refusal::new(answer.status(), answer.headers(), body)));
    }
    Ok(())
}

pub(super) fn check_root(body: &[u8], name: &str) -> Result<(), Fault> {
    if root(body) == Some(name) { Ok(()) } else { Err(Fault::Garbled(format!("it is no {name}"))) }
}

/// Reads a whole document whose outermost element has this name.
pub(super) fn parse<T: DeserializeOwned>(body: &[u8], name: &str) -> Result<T, Fault> {
    check_root(body, name)?;
    // A key may have what XML may not. Such a key cannot be read, but must not fail the listing of the others.
    let text = String::from_utf8_lossy(body).replace("&#0;", "\u{fffd}").replace("&#x0;", "\u{fffd}");
    quick_xml::de::from_str(&text).map_err(|_| Fault::Garbled(format!("its {name} is incomplete or invalid")))
}
