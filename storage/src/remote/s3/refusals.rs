//! What a bucket's refusals mean, in the user's terms.

use std::io::ErrorKind;

use http::StatusCode;
use quick_xml::escape::unescape;

use super::bucket::{Bucket, other_region};
use crate::remote::fault::{Fault, Refusal, one_line};

const KEY_CODES: [&str; 5] =
    ["InvalidAccessKeyId", "SignatureDoesNotMatch", "InvalidToken", "InvalidTokenId", "ExpiredToken"];

impl Bucket {
    pub fn explain_fault(&self, fault: Fault) -> Fault {
        let Fault::Refused(refusal) = &fault else { return fault };
        let Refusal { status, code, message, .. } = refusal;
        let place = self.place();
        let (name, signer, asked) = (&self.name, self.keyring.description(), &place.region);
        if let Some(region) = other_region(refusal, asked) {
            return Fault::lasting(format!(
                "the server sent the requests for the bucket {name:?} to the region {asked}, and then on to \
                 {region}; check AWS_ENDPOINT_URL"
            ));
        }
        let (kind, text) = match (*status, code.as_str()) {
            (_, "NoSuchBucket") => {
                let server = self.settings.endpoint.as_deref().unwrap_or("AWS");
                (
                    ErrorKind::Other,
                    format!("there is no bucket {name:?} at {server}; check its name, and AWS_ENDPOINT_URL"),
                )
            }
            (
                _,
                "PermanentRedirect" | "AuthorizationHeaderMalformed" | "IllegalLocationConstraintException",
            ) => (
                ErrorKind::Other,
                format!(
                    "the bucket {name:?} is not in the region {asked}, or not at this endpoint; set AWS_REGION to \
                     its own, and check AWS_ENDPOINT_URL"
                ),
            ),
            (_, code) if KEY_CODES.contains(&code) => (
                ErrorKind::Other,
                format!("the server refused {signer} ({code}); check or renew the credentials"),
            ),
            (_, "RequestTimeTooSkewed") => {
                (ErrorKind::Other, "this machine's clock is too far from the server's; set it".into())
            }
            (StatusCode::FORBIDDEN, "AccessDenied" | "") => {
                // S3 names the missing permission, which may be one of KMS and not of the bucket.
                let says_nothing =
                    ["", "access denied"].contains(&message.to_lowercase().trim_end_matches('.'));
                let reason = if says_nothing { String::new() } else { format!(" ({})", self.quote(message)) };
                (
                    ErrorKind::PermissionDenied,
                    format!(
                        "access is denied to {signer}{reason}; check the policies, or use other credentials"
                    ),
                )
            }
            (StatusCode::NOT_FOUND, "NoSuchKey" | "") => {
                (ErrorKind::NotFound, "there is no such object; check the path".into())
            }
            (StatusCode::PRECONDITION_FAILED, _) => (ErrorKind::AlreadyExists, "it exists already".into()),
            _ if message.is_empty() => return fault,
            _ => (fault.kind(), format!("{refusal}: {}", self.quote(message))),
        };
        Fault::Lasting(kind, text)
    }

    /// A server's own words, without any key that they repeat.
    fn quote(&self, message: &str) -> String {
        one_line(&self.keyring.without_keys(&unescape(message).unwrap_or(message.into())))
    }
}
