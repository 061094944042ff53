//! Why a request fails. No fault holds a URL or a server's raw answer, since either may have secrets.

use std::error::Error;
use std::io::{self, ErrorKind};
use std::time::Duration;

use http::{HeaderMap, StatusCode};
use spilljoin_types::InputError;

#[derive(Clone, Debug, thiserror::Error)]
pub(super) enum Fault {
    #[error("{0}")]
    Refused(Refusal),
    #[error("cannot connect to {host}: {cause}")]
    Unreachable { host: String, cause: String },
    #[error("the connection broke: {0}")]
    Broken(String),
    #[error("the server was silent for {} s", .0.as_secs())]
    Stalled(Duration),
    #[error(
        "the certificate of {host} is not trusted ({cause}); name the file of its authority in AWS_CA_BUNDLE"
    )]
    Certificate { host: String, cause: String },
    #[error("the server's answer makes no sense: {0}")]
    Garbled(String),
    #[error("it changed during the job")]
    Changed,
    #[error("the job has ended")]
    Cancelled,
    #[error("{last}; gave up after {attempts} attempt(s) in {seconds} s")]
    GaveUp { last: Box<Fault>, attempts: u32, seconds: u64 },
    /// No other attempt would fare better. The message says what to do.
    #[error("{1}")]
    Lasting(ErrorKind, String),
}

/// An answer that is an error, or that is not the success which was asked for.
#[derive(Clone, Debug, thiserror::Error)]
#[error("the server {} ({status}{})", self.verb(), if code.is_empty() { String::new() } else { format!(", {code}") })]
pub(super) struct Refusal {
    pub status: StatusCode,
    /// S3's name for the error, if it gave one.
    pub code: String,
    /// S3's words, which may repeat parts of the request.
    pub message: String,
    /// Where the bucket is, if the server says.
    pub region: Option<String>,
    pub retry_after: Option<Duration>,
}

impl Refusal {
    pub fn new(status: StatusCode, headers: &HeaderMap, body: &[u8]) -> Self {
        let header = |name| headers.get(name)?.to_str().ok();
        let is_name = |text: &&str| text.chars().all(|c| c.is_ascii_alphanumeric() || ".-".contains(c));
        let region = header("x-amz-bucket-region").or(element(body, "Region"));
        Self {
            status,
            code: element(body, "Code").filter(is_name).unwrap_or_default().into(),
            message: element(body, "Message").unwrap_or_default().into(),
            region: region.filter(|region| is_name(region) && !region.is_empty()).map(Into::into),
            retry_after: header("retry-after")
                .and_then(|seconds| seconds.parse().ok())
                .map(Duration::from_secs),
        }
    }

    fn is_throttling(&self) -> bool {
        self.status == StatusCode::TOO_MANY_REQUESTS
            || self.code.starts_with("SlowDown")
            || self.code == "Throttling"
    }

    fn is_passing(&self) -> bool {
        /// S3 gives these with a status of 400 or 409.
        const CODES: [&str; 6] = [
            "InternalError",
            "RequestTimeout",
            "IncompleteBody",
            "XAmzContentSHA256Mismatch",
            "ConditionalRequestConflict",
            "OperationAborted",
        ];
        // S3 sends 200 before a slow request has ended, and asks that any error which follows be tried again.
        let failed_midway = self.status == StatusCode::OK && self.code != "NotImplemented";
        self.is_throttling()
            || failed_midway
            || self.status == StatusCode::REQUEST_TIMEOUT
            || self.status.is_server_error() && self.status != StatusCode::NOT_IMPLEMENTED
            || CODES.contains(&self.code.as_str())
    }

    fn verb(&self) -> &'static str {
        match self.status {
            _ if self.is_throttling() => "is throttling requests",
            _ if self.is_passing() => "failed",
            StatusCode::NOT_FOUND => "does not have it",
            status if status.is_success() => "answered without doing what was asked",
            _ => "refused",
        }
    }
}

/// The text of the first element with this name in a small XML document.
pub(super) fn element<'a>(xml: &'a [u8], name: &str) -> Option<&'a str> {
    let (_, rest) = str::from_utf8(xml).ok()?.split_once(&format!("<{name}>"))?;
    Some(rest.split_once('<')?.0)
}

/// Another program's words, on one line and of a length that suits a message.
pub(super) fn one_line(words: &str) -> String {
    /// Enough for a refusal that names a user, an action, a resource and a policy.
    const MOST_CHARACTERS: usize = 600;
    let line = words.split_whitespace().collect::<Vec<_>>().join(" ").replace(char::is_control, "");
    match line.char_indices().nth(MOST_CHARACTERS) {
        Some((end, _)) => format!("{}…", &line[..end]),
        None => line,
    }
}

/// An error and its causes, from the outside in.
pub(super) fn causes<'a>(
    error: &'a (dyn Error + 'static),
) -> impl Iterator<Item = &'a (dyn Error + 'static)> {
    // An `io::Error` passes over the error that it wraps.
    std::iter::successors(Some(error), |&error| match error.downcast_ref::<io::Error>() {
        Some(error) => error.get_ref().map(|inner| inner as _),
        None => error.source(),
    })
}

/// The words of the innermost cause, which is the one that names no URL.
pub(super) fn root_cause(error: &(dyn Error + 'static)) -> String {
    causes(error).last().map(ToString::to_string).unwrap_or_default()
}

impl Fault {
    /// One that the user must mend.
    pub fn lasting(message: impl Into<String>) -> Self {
        Fault::Lasting(ErrorKind::Other, message.into())
    }

    /// Whether another attempt might succeed.
    pub fn is_passing(&self) -> bool {
        match self {
            Fault::Refused(refusal) => refusal.is_passing(),
            other => matches!(
                other,
                Fault::Unreachable { .. } | Fault::Broken(_) | Fault::Stalled(_) | Fault::Garbled(_)
            ),
        }
    }

    pub fn status(&self) -> Option<StatusCode> {
        if let Fault::Refused(refusal) = self { Some(refusal.status) } else { None }
    }

    pub fn kind(&self) -> ErrorKind {
        match self {
            Fault::Lasting(kind, _) => *kind,
            _ if self.status() == Some(StatusCode::NOT_FOUND) => ErrorKind::NotFound,
            _ => ErrorKind::Other,
        }
    }

    /// For a reader, whose decoder would take any other error without an OS code for damage to the file.
    pub fn for_reader(self) -> io::Error {
        io::Error::new(self.kind(), InputError::Io(self.into()))
    }
}

impl From<Fault> for io::Error {
    fn from(fault: Fault) -> Self {
        io::Error::new(fault.kind(), fault)
    }
}
