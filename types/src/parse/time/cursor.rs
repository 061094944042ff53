//! Reads a date's or a time's text from left to right, without allocating.

use super::Unreadable;
use super::Unreadable::Invalid;

/// The text that is yet to be read. A copy serves to look ahead.
#[derive(Clone, Copy)]
pub(super) struct TimeCursor<'a>(pub &'a str);

impl<'a> TimeCursor<'a> {
    pub fn is_at_end(&self) -> bool {
        self.0.is_empty()
    }

    pub fn peek(&self) -> Option<u8> {
        self.0.bytes().next()
    }

    /// Takes ASCII characters for as long as they are wanted.
    pub fn take_while(&mut self, is_wanted: impl Fn(u8) -> bool) -> &'a str {
        let length = self.0.bytes().take_while(|&byte| byte.is_ascii() && is_wanted(byte)).count();
        let (taken, rest) = self.0.split_at(length);
        self.0 = rest;
        taken
    }

    pub fn digits(&mut self) -> &'a str {
        self.take_while(|byte| byte.is_ascii_digit())
    }

    pub fn letters(&mut self) -> &'a str {
        self.take_while(|byte| byte.is_ascii_alphabetic())
    }

    /// Takes any run of these characters.
    pub fn skip(&mut self, characters: &[u8]) -> &'a str {
        self.take_while(|byte| characters.contains(&byte))
    }

    /// Takes this word, unless it is only the start of a longer one.
    pub fn eat_word(&mut self, word: &str) -> bool {
        let mut ahead = *self;
        let is_next = ahead.letters().eq_ignore_ascii_case(word);
        if is_next {
            *self = ahead;
        }
        is_next
    }

    /// Takes this text, in either case, if it comes next.
    pub fn eat(&mut self, text: &str) -> bool {
        match self.0.split_at_checked(text.len()) {
            Some((start, rest)) if start.eq_ignore_ascii_case(text) => {
                self.0 = rest;
                true
            }
            _ => false,
        }
    }
}

/// The value of one to nine digits.
pub(super) fn number(text: &str) -> Result<u32, Unreadable> {
    if !(1..=9).contains(&text.len()) || !text.bytes().all(|byte| byte.is_ascii_digit()) {
        return Err(Invalid);
    }
    Ok(text.bytes().fold(0, |value, digit| 10 * value + u32::from(digit - b'0')))
}
