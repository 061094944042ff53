//! Hashes of text and of binary values.

use arrow_array::cast::AsArray;
use sha2::Digest;

use super::rows::Values;
use crate::kernel::Arguments;

/// The hash in hexadecimal digits of lower case.
pub(super) fn hexadecimal<Hash: Digest>(call: &Arguments) -> Values {
    const DIGITS: &[u8; 16] = b"0123456789abcdef";
    let values = call.values[0].as_binary_view();
    call.map_text(|row, out| {
        for byte in Hash::digest(values.value(row)) {
            out.push_char(DIGITS[usize::from(byte >> 4)].into());
            out.push_char(DIGITS[usize::from(byte & 15)].into());
        }
        Ok(Some(()))
    })
}
