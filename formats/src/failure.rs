//! Why a batch could not be decoded. Only a finding of damage is called damage: a decoder's other
//! complaints may as well be about a valid file.

use std::any::Any;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};

use arrow_schema::ArrowError;
use parquet::errors::ParquetError;
use spilljoin_types::InputError;

/// An error that tells what is wrong with an input.
pub(crate) trait Diagnose {
    fn diagnose(self) -> InputError;
}

impl Diagnose for InputError {
    fn diagnose(self) -> InputError {
        self
    }
}

impl Diagnose for io::Error {
    fn diagnose(self) -> InputError {
        match self.downcast::<InputError>() {
            Ok(problem) => problem,
            Err(error) if error.raw_os_error().is_some() => InputError::Io(error),
            Err(error) => InputError::damaged(quote(&error.to_string())),
        }
    }
}

impl Diagnose for ParquetError {
    fn diagnose(self) -> InputError {
        match self {
            ParquetError::NYI(what) => not_implemented(&what),
            ParquetError::EOF(cause) => InputError::damaged(quote(&cause)),
            ParquetError::General(cause) if cause.contains("CRC") => InputError::damaged(quote(&cause)),
            ParquetError::External(cause) => external(cause),
            other => InputError::Undecodable(quote(&other.to_string())),
        }
    }
}

impl Diagnose for ArrowError {
    fn diagnose(self) -> InputError {
        match self {
            ArrowError::NotYetImplemented(what) => not_implemented(&what),
            // The `parquet` crate's errors arrive as their text.
            ArrowError::ParquetError(text) => match text.split_once(": ") {
                Some(("NYI", what)) => not_implemented(what),
                Some(("EOF", cause)) => InputError::damaged(quote(cause)),
                _ => InputError::Undecodable(quote(&text)),
            },
            ArrowError::IoError(_, cause) => cause.diagnose(),
            ArrowError::ExternalError(cause) => external(cause),
            other => InputError::Undecodable(quote(&other.to_string())),
        }
    }
}

fn external(cause: Box<dyn std::error::Error + Send + Sync>) -> InputError {
    match cause.downcast::<io::Error>() {
        Ok(error) => error.diagnose(),
        Err(other) => InputError::damaged(quote(&other.to_string())),
    }
}

fn not_implemented(what: &str) -> InputError {
    let what = format!("written with a feature that is not supported ({})", quote(what));
    InputError::unsupported(what, "write it again without that")
}

/// A decoder's words, on one line. Some blame a bug for what a corrupt file caused, which would send
/// the user the wrong way.
fn quote(message: &str) -> String {
    if message.to_lowercase().contains("bug") {
        return "an internal check failed".into();
    }
    message.split_whitespace().collect::<Vec<_>>().join(" ")
}

fn panic_message(panic: &(dyn Any + Send)) -> &str {
    let owned = panic.downcast_ref::<String>().map(String::as_str);
    owned.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no message")
}

/// Calls into the `parquet` or `arrow` crates, which panic on some files.
pub(crate) fn in_decoder<T, E: Diagnose>(call: impl FnOnce() -> Result<T, E>) -> Result<T, InputError> {
    match catch_unwind(AssertUnwindSafe(call)) {
        Ok(result) => result.map_err(E::diagnose),
        Err(panic) => Err(InputError::Undecodable(quote(panic_message(&*panic)))),
    }
}

/// Runs code of this crate that a decoder calls, so that its panic is not put down to the file.
pub(crate) fn in_own_code<T>(call: impl FnOnce() -> Result<T, InputError>) -> Result<T, InputError> {
    catch_unwind(AssertUnwindSafe(call))
        .unwrap_or_else(|panic| Err(InputError::Bug(panic_message(&*panic).into())))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_is_put_down_to_whose_code_it_is_in() {
        let panics = || -> Result<(), InputError> { panic!("index {} is out of range", 7) };
        let said = "index 7 is out of range";
        assert!(
            matches!(in_own_code(|| in_decoder(panics)), Err(InputError::Undecodable(text)) if text == said)
        );
        assert!(matches!(in_decoder(|| in_own_code(panics)), Err(InputError::Bug(text)) if text == said));
    }

    #[test]
    fn errors_keep_their_kind_through_the_decoders() {
        const EIO: i32 = 5;
        let failed = || io::Error::from_raw_os_error(EIO);
        for problem in [ParquetError::from(failed()).diagnose(), ArrowError::from(failed()).diagnose()] {
            assert!(matches!(problem, InputError::Io(error) if error.raw_os_error() == Some(EIO)));
        }
        let as_text = ArrowError::from(ParquetError::NYI("an encoding".into()));
        assert!(matches!(as_text.diagnose(), InputError::Unsupported { .. }));
    }
}
