//! A text's encoding.
//!
//! UTF-16 is turned into UTF-8 as it streams. The legacy encodings keep ASCII's delimiters, so each
//! worker decodes its own chunks. A file stays undecided while it is all ASCII: the first other byte
//! decides, wherever it is, and the rest of the file must agree.

use std::io::{self, BufRead, BufReader, Read};
use std::sync::OnceLock;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

use super::storage::Stream;
use crate::Problem;

#[derive(Debug, Default)]
pub(super) struct Charset {
    /// An encoding that must be undone before records can be found.
    pub wide: Option<&'static Encoding>,
    /// The length of the byte-order mark.
    pub mark: usize,
    narrow: OnceLock<&'static Encoding>,
    declared: bool,
}

impl Charset {
    pub fn detect(head: &[u8], label: Option<&str>) -> Result<Self, Problem> {
        if head.starts_with(b"\xff\xfe\0\0") || head.starts_with(b"\0\0\xfe\xff") {
            return Err(Problem::unsupported("UTF-32 text", "convert it with `iconv -f UTF-32 -t UTF-8`"));
        }
        let named = label
            .map(|label| by_label(label).ok_or_else(|| Problem::UnknownEncoding(label.into())))
            .transpose()?;
        let (marked, mark) =
            Encoding::for_bom(head).map_or((None, 0), |(encoding, mark)| (Some(encoding), mark));
        let mut charset = Self { mark, declared: named.is_some(), ..Self::default() };
        match marked.or(named).or_else(|| unmarked_utf16(head)) {
            Some(narrow) if narrow.is_ascii_compatible() => charset.narrow = narrow.into(),
            Some(wide) => (charset.wide, charset.narrow) = (Some(wide), UTF_8.into()),
            None => {}
        }
        Ok(charset)
    }

    /// The encoding, if it was detected and is not UTF-8.
    pub fn detected(&self) -> Option<&'static str> {
        self.wide
            .or(self.narrow.get().copied())
            .filter(|&encoding| encoding != UTF_8 && !self.declared)
            .map(Encoding::name)
    }

    /// Wraps a stream, from after the mark, so that it is compatible with ASCII.
    pub fn narrowed(&self, stream: Stream) -> Stream {
        let Some(wide) = self.wide else { return stream };
        let decoder = wide.new_decoder_without_bom_handling();
        // The buffer spares the decoder reads that are too short for one character.
        Box::new(BufReader::new(Transcoder {
            stream: BufReader::with_capacity(64 << 10, stream),
            decoder,
            ended: false,
        }))
    }

    /// Checks whole lines, and gives them in UTF-8 if they are not. An error has its offset.
    pub fn decode(&self, text: &[u8]) -> Result<Option<Vec<u8>>, (usize, Problem)> {
        if self.narrow.get() != Some(&UTF_8) && text.is_ascii() {
            return Ok(None);
        }
        let utf8 = simdutf8::basic::from_utf8(text).is_ok();
        let encoding = *self.narrow.get_or_init(|| if utf8 { UTF_8 } else { guess(text) });
        if utf8 && encoding == UTF_8 {
            return Ok(None);
        }
        let invalid = |offset| (offset, Problem::Encoding(encoding.name()));
        // Legacy text is hardly ever valid UTF-8 by chance, so this file mixes the two.
        if utf8 && !self.declared && multibyte_characters(text) > 1 {
            return Err(invalid(Encoding::ascii_valid_up_to(text)));
        }
        let mut decoded = vec![0; 3 * text.len() + 4];
        match encoding.new_decoder_without_bom_handling().decode_to_utf8_without_replacement(
            text,
            &mut decoded,
            true,
        ) {
            (DecoderResult::InputEmpty, _, length) => {
                decoded.truncate(length);
                Ok(Some(decoded))
            }
            (DecoderResult::Malformed(bad, after), read, _) => Err(invalid(read - usize::from(bad + after))),
            (DecoderResult::OutputFull, read, _) => Err(invalid(read)),
        }
    }
}

/// Labels of the Encoding Standard, and the spellings that Python users know.
fn by_label(label: &str) -> Option<&'static Encoding> {
    let plain = label.to_ascii_lowercase().replace('_', "-");
    let plain = plain
        .trim_end_matches("-sig")
        .replace("16-", "16")
        .replace("latin-", "latin")
        .replace("cp932", "sjis");
    [label, &plain].into_iter().find_map(|label| Encoding::for_label_no_replacement(label.as_bytes()))
}

fn multibyte_characters(text: &[u8]) -> usize {
    text.utf8_chunks().map(|chunk| chunk.valid().chars().filter(|c| !c.is_ascii()).count()).sum()
}

/// UTF-8 with a few damaged bytes is reported as such, not read as something else.
fn guess(text: &[u8]) -> &'static Encoding {
    if multibyte_characters(text) >= text.utf8_chunks().filter(|chunk| !chunk.invalid().is_empty()).count() {
        return UTF_8;
    }
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(text, true);
    detector.guess(None, Utf8Detection::Deny)
}

/// In UTF-16, delimiters and digits have a zero byte, always on the same side.
fn unmarked_utf16(head: &[u8]) -> Option<&'static Encoding> {
    let zeros = |parity: usize| head.iter().skip(parity).step_by(2).filter(|&&byte| byte == 0).count();
    let stands_out = |many: usize, few: usize| many * 16 > head.len() && few * 8 < many;
    [(UTF_16LE, 1), (UTF_16BE, 0)]
        .into_iter()
        .find(|(_, at)| stands_out(zeros(*at), zeros(1 - at)))
        .map(|found| found.0)
}

struct Transcoder {
    stream: BufReader<Stream>,
    decoder: Decoder,
    ended: bool,
}

impl Read for Transcoder {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        while !self.ended {
            let bytes = self.stream.fill_buf()?;
            self.ended = bytes.is_empty();
            let (result, read, written) =
                self.decoder.decode_to_utf8_without_replacement(bytes, into, self.ended);
            self.stream.consume(read);
            if let DecoderResult::Malformed(..) = result {
                return Err(io::Error::other(Problem::Encoding(self.decoder.encoding().name())));
            } else if written > 0 {
                return Ok(written);
            }
        }
        Ok(0)
    }
}
