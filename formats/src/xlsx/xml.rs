//! Walks the elements of a part in bounded memory.
//!
//! `quick-xml` holds each event whole, and the names of all open elements. So it is given only the tags, up to
//! a length and a depth. The text between tags is taken from the stream here, or passed over.

use std::borrow::Cow;
use std::io::{self, BufRead, BufReader, Read, Take};
use std::sync::Arc;

use quick_xml::Reader;
use quick_xml::encoding::DecodingReader;
use quick_xml::escape::unescape;
use quick_xml::events::attributes::Attributes;
use quick_xml::events::{BytesStart, Event};
use spilljoin_frames::ByteSize;
use spilljoin_storage::ByteStream;
use spilljoin_types::{InputError, excerpt};

use super::past_limit;
use crate::failure::Diagnose;

const MAX_TAG_BYTES: u64 = 1 << 20;
const MAX_NAME_BYTES: usize = 1 << 10;
const MAX_DEPTH: usize = 64;
const BUFFER_BYTES: usize = 64 << 10;

/// UTF-8, of which the parser may take only one tag's worth at a time.
type Source = Take<DecodingReader<BufReader<ByteStream>>>;

pub(super) struct Xml {
    parser: Reader<Source>,
    event: Vec<u8>,
    /// The start tag of the element that was entered last.
    tag: Tag,
    /// The elements that are open.
    depth: usize,
    /// Whether the innermost of them is written as `<a/>`, and so has no end tag.
    is_empty: bool,
}

#[derive(Default)]
pub(super) struct Tag {
    name: String,
    attributes: String,
}

impl Tag {
    fn set(&mut self, start: &BytesStart) -> Result<(), InputError> {
        if start.name().into_inner().len() > MAX_NAME_BYTES {
            return Err(past_limit("an XML name longer than 1KiB"));
        }
        start.local_name().into_inner().clone_into(&mut self.name);
        start.attributes_raw().clone_into(&mut self.attributes);
        Ok(())
    }

    /// The element's name, without a namespace prefix.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The values of the attributes with these names, whatever their namespace prefixes.
    pub fn attributes<const N: usize>(
        &self,
        names: [&str; N],
    ) -> Result<[Option<Cow<'_, str>>; N], InputError> {
        let mut values = [const { None }; N];
        for attribute in Attributes::new(&self.attributes, 0).with_checks(false) {
            let attribute = attribute.map_err(malformed)?;
            let own = attribute.key.local_name().into_inner();
            let Some(index) = names.iter().position(|name| *name == own) else { continue };
            if attribute.key.as_namespace_binding().is_none() {
                values[index] = Some(match attribute.value {
                    plain if !plain.contains('&') => plain,
                    escaped => unescape(&escaped).map_err(malformed)?.into_owned().into(),
                });
            }
        }
        Ok(values)
    }
}

impl Xml {
    pub fn new(part: ByteStream) -> Self {
        let source = DecodingReader::new(BufReader::with_capacity(BUFFER_BYTES, part)).take(0);
        let parser = Reader::from_reader(source);
        Self { parser, event: Vec::new(), tag: Tag::default(), depth: 0, is_empty: false }
    }

    pub fn tag(&self) -> &Tag {
        &self.tag
    }

    /// The depth of the element that was just entered. The root's is 1.
    pub fn depth(&self) -> usize {
        self.depth
    }

    /// Enters the next element within the open one at `depth`, however deep. Gives false at that one's end.
    /// A depth of 0 stands for the whole part.
    pub fn enter_next(&mut self, depth: usize) -> Result<bool, InputError> {
        while self.depth >= depth {
            let before = self.depth;
            if !self.is_empty {
                self.pass_text(|_| Ok(()))?;
            }
            if !self.read_markup(None)? {
                break;
            }
            if self.depth > before {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The same, for the elements directly within that one.
    pub fn enter_child(&mut self, depth: usize) -> Result<bool, InputError> {
        while self.enter_next(depth)? {
            if self.depth == depth + 1 {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The text of the element that was just entered. More than `limit` bytes are too long for a row.
    pub fn text(&mut self, limit: usize) -> Result<String, InputError> {
        let too_long = || InputError::RowTooLong(ByteSize(limit as u64));
        let depth = self.depth;
        let mut text = String::new();
        while self.depth >= depth {
            if !self.is_empty {
                let mut raw = Vec::new();
                self.pass_text(|piece| {
                    raw.extend_from_slice(piece);
                    if text.len() + raw.len() > limit { Err(too_long()) } else { Ok(()) }
                })?;
                let piece = decode_text(raw)?;
                if text.is_empty() { text = piece } else { text.push_str(&piece) }
            }
            self.read_markup(Some(&mut text))?;
        }
        Ok(text)
    }

    /// Gives `visit` the text up to the next tag, in pieces.
    fn pass_text(
        &mut self,
        mut visit: impl FnMut(&[u8]) -> Result<(), InputError>,
    ) -> Result<(), InputError> {
        let source = self.parser.get_mut().get_mut();
        loop {
            let buffer = source.fill_buf().map_err(Diagnose::diagnose)?;
            if buffer.first().is_none_or(|&byte| byte == b'<') {
                return Ok(());
            }
            let length = memchr::memchr(b'<', buffer).unwrap_or(buffer.len());
            visit(&buffer[..length])?;
            source.consume(length);
        }
    }

    /// Reads a tag, a comment or the like. A CDATA section is added to `text`. Gives false at the part's end.
    fn read_markup(&mut self, text: Option<&mut String>) -> Result<bool, InputError> {
        if std::mem::take(&mut self.is_empty) {
            self.depth -= 1;
            return Ok(true);
        }
        self.event.clear();
        self.parser.get_mut().set_limit(MAX_TAG_BYTES);
        let event = self.parser.read_event_into(&mut self.event);
        let event = event.map_err(|error| diagnose(error, self.parser.get_ref()))?;
        match &event {
            Event::Start(_) | Event::Empty(_) if self.depth == MAX_DEPTH => {
                return Err(InputError::TooDeep(MAX_DEPTH));
            }
            Event::Start(start) | Event::Empty(start) => {
                self.tag.set(start)?;
                self.depth += 1;
                self.is_empty = matches!(event, Event::Empty(_));
            }
            Event::End(_) => self.depth = self.depth.saturating_sub(1),
            Event::CData(data) if let Some(text) = text => text.push_str(&data.xml10_content()),
            Event::Eof if self.depth > 0 => return Err(InputError::damaged("a part ends inside an element")),
            Event::Eof => return Ok(false),
            _ => {}
        }
        Ok(true)
    }

    /// Gives `visit` every element of the part with this name, and then gives the part's length. Stretches that
    /// lack the name are not parsed, which makes this much faster than a walk.
    pub fn search(
        mut self,
        name: &str,
        mut visit: impl FnMut(&Tag) -> Result<(), InputError>,
    ) -> Result<u64, InputError> {
        // A comment or a CDATA section must be parsed, since what looks like a tag in it is none.
        let finders = [name, "<!"].map(memchr::memmem::Finder::new);
        let mut length = 0;
        loop {
            self.pass_text(|text| {
                length += text.len() as u64;
                Ok(())
            })?;
            let source = self.parser.get_mut();
            let buffer = source.get_mut().fill_buf().map_err(Diagnose::diagnose)?;
            if buffer.is_empty() {
                return Ok(length);
            }
            let end = finders
                .iter()
                .fold(buffer.len() - 1, |end, finder| finder.find(&buffer[..=end]).unwrap_or(end));
            let skipped = memchr::memrchr(b'<', &buffer[..=end]).unwrap_or(0);
            source.get_mut().consume(skipped);
            source.set_limit(MAX_TAG_BYTES);
            // A new parser for each tag, since start and end tags no longer pair up.
            let mut parser = Reader::from_reader(&mut *source);
            parser.config_mut().allow_unmatched_ends = true;
            self.event.clear();
            let event = parser.read_event_into(&mut self.event);
            if let Event::Start(start) | Event::Empty(start) =
                event.map_err(|error| diagnose(error, source))?
                && start.local_name().into_inner() == name
            {
                self.tag.set(&start)?;
                visit(&self.tag)?;
            }
            length += skipped as u64 + MAX_TAG_BYTES - source.limit();
        }
    }
}

/// Resolves entities and line ends. A text that has neither is not copied.
fn decode_text(raw: Vec<u8>) -> Result<String, InputError> {
    let mut text = String::from_utf8(raw).map_err(malformed)?;
    if text.contains('\r') {
        text = text.replace("\r\n", "\n");
        text = text.replace('\r', "\n");
    }
    Ok(match unescape(&text).map_err(malformed)? {
        Cow::Borrowed(_) => text,
        Cow::Owned(unescaped) => unescaped,
    })
}

fn malformed(cause: impl ToString) -> InputError {
    InputError::damaged(excerpt(cause.to_string().as_bytes()))
}

fn diagnose(error: quick_xml::Error, source: &Source) -> InputError {
    match error {
        _ if source.limit() == 0 => past_limit("an XML tag longer than 1MiB"),
        quick_xml::Error::Io(error) => {
            Arc::try_unwrap(error).unwrap_or_else(|shared| io::Error::other(shared.to_string())).diagnose()
        }
        other => malformed(other),
    }
}
