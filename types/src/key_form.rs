//! The form in which a text key is compared.

use std::borrow::Cow;

use caseless::Caseless;
use unicode_normalization::{IsNormalized, UnicodeNormalization, is_nfkc_quick};

/// Which differences between two texts are overlooked.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[allow(missing_docs)]
pub struct KeyForm {
    pub trim: bool,
    pub ignore_case: bool,
    pub normalize: bool,
}

impl KeyForm {
    /// No difference is overlooked.
    pub const EXACT: Self = Self { trim: false, ignore_case: false, normalize: false };

    /// The text without its outer white space, if that is overlooked.
    #[inline]
    pub fn trimmed(self, bytes: &[u8]) -> &[u8] {
        if !self.trim {
            return bytes;
        }
        std::str::from_utf8(bytes).map_or(bytes.trim_ascii(), |text| text.trim().as_bytes())
    }

    /// Appends a text that has been trimmed.
    #[inline]
    pub fn write(self, bytes: &[u8], key: &mut Vec<u8>) {
        let is_loose = (self.ignore_case || self.normalize) && !bytes.is_ascii();
        match is_loose.then(|| std::str::from_utf8(bytes)) {
            Some(Ok(text)) => key.extend_from_slice(self.of_unicode(text).as_bytes()),
            _ if self.ignore_case => key.extend(bytes.iter().map(u8::to_ascii_lowercase)),
            _ => key.extend_from_slice(bytes),
        }
    }

    fn of_unicode(self, text: &str) -> Cow<'_, str> {
        match (self.normalize, self.ignore_case) {
            // Folding can undo the normal form, and normalising can give capitals.
            (true, true) => text.nfkc().default_case_fold().nfkc().collect(),
            (true, false) if is_nfkc_quick(text.chars()) != IsNormalized::Yes => text.nfkc().collect(),
            (false, true) => text.chars().default_case_fold().collect(),
            _ => text.into(),
        }
    }

    /// The bytes that are compared.
    pub fn form(self, bytes: &[u8]) -> Vec<u8> {
        let mut key = Vec::new();
        self.write(self.trimmed(bytes), &mut key);
        key
    }
}
