//! A text's encoding.
//!
//! UTF-16 is turned into UTF-8 as it streams. The legacy encodings keep ASCII's delimiters, so each
//! worker decodes its own chunks. A file stays undecided while it is all ASCII. Whoever first meets
//! another byte looks at the file from its start, so every worker of every node comes to one answer.

use std::io::{self, BufRead, BufReader, Read};
use std::sync::{Mutex, OnceLock};

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use spilljoin_platform::lock;
use spilljoin_storage::{ByteStream, read_full};
use spilljoin_types::InputError;

use super::{code_page, lines};

/// The file is examined in blocks of this size. So many follow the first that is not ASCII.
const BLOCK_BYTES: usize = 128 << 10;
const FURTHER_BLOCKS: usize = 32;
/// More lines than this would hardly change a guess.
const EVIDENCE_BYTES: usize = 128 << 10;

#[derive(Debug, Default)]
pub(super) struct Charset {
    /// An encoding that must be undone before records can be found.
    pub wide: Option<&'static Encoding>,
    /// The length of the byte-order mark.
    pub bom_bytes: usize,
    narrow: OnceLock<&'static Encoding>,
    deciding: Mutex<()>,
    declared: bool,
}

impl Charset {
    pub fn detect(head: &[u8], label: Option<&str>) -> Result<Self, InputError> {
        if head.starts_with(b"\xff\xfe\0\0") || head.starts_with(b"\0\0\xfe\xff") {
            return Err(InputError::unsupported("UTF-32 text", "convert it with `iconv -f UTF-32 -t UTF-8`"));
        }
        let named = label
            .map(|label| by_label(label).ok_or_else(|| InputError::UnknownEncoding(label.into())))
            .transpose()?;
        let (marked, bom_bytes) =
            Encoding::for_bom(head).map_or((None, 0), |(encoding, mark)| (Some(encoding), mark));
        let mut charset = Self { bom_bytes, declared: named.is_some(), ..Self::default() };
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

    /// The encoding so far. A text that has been all ASCII counts as UTF-8.
    pub fn name(&self) -> &'static str {
        self.wide.or(self.narrow.get().copied()).unwrap_or(UTF_8).name()
    }

    /// A text without its byte-order mark, and compatible with ASCII.
    pub fn narrowed(&self, mut stream: ByteStream) -> io::Result<ByteStream> {
        io::copy(&mut stream.by_ref().take(self.bom_bytes as u64), &mut io::sink())?;
        let Some(wide) = self.wide else { return Ok(stream) };
        let decoder = wide.new_decoder_without_bom_handling();
        // The buffer spares the decoder reads that are too short for one character.
        Ok(Box::new(BufReader::new(Transcoder {
            stream: BufReader::with_capacity(64 << 10, stream),
            decoder,
            invalid: Some(self.invalid(wide)),
            ended: false,
        })))
    }

    pub fn is_declared(&self) -> bool {
        self.declared
    }

    /// Decides the encoding if `text` is the first to need one. `from_start` opens the text to judge by.
    pub fn decide<R: Read>(&self, text: &[u8], from_start: impl FnOnce() -> io::Result<R>) -> io::Result<()> {
        if self.narrow.get().is_some() || text.is_ascii() {
            return Ok(());
        }
        let _deciding = lock(&self.deciding);
        if self.narrow.get().is_none() {
            let _ = self.narrow.set(examine(from_start()?)?);
        }
        Ok(())
    }

    /// Checks whole lines, and gives them in UTF-8 if they are not. An error has its offset.
    pub fn decode(&self, text: &[u8]) -> Result<Option<Vec<u8>>, (usize, InputError)> {
        let encoding = self.narrow.get().copied().unwrap_or(UTF_8);
        let is_valid =
            if encoding == UTF_8 { simdutf8::basic::from_utf8(text).is_ok() } else { text.is_ascii() };
        if is_valid {
            return Ok(None);
        }
        let invalid = |offset| (offset, self.invalid(encoding));
        if encoding != UTF_8
            && !self.declared
            && let Some((offset, _)) = lines(text).find(|(_, line)| is_utf8_line(line, encoding))
        {
            return Err((offset, InputError::MixedEncodings(encoding.name())));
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

    fn invalid(&self, encoding: &'static Encoding) -> InputError {
        let advice =
            if self.declared { "check what --encoding says" } else { "name its encoding with --encoding" };
        InputError::Encoding { name: encoding.name(), advice }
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

/// Whether a line of a file in a legacy encoding is UTF-8, and too much of it to be so by chance.
fn is_utf8_line(line: &[u8], encoding: &'static Encoding) -> bool {
    if line.is_ascii() || simdutf8::basic::from_utf8(line).is_err() {
        return false;
    }
    // These bytes start the accented letters and the punctuation of Western text.
    let is_western = encoding == WINDOWS_1252 && memchr::memchr3(0xc2, 0xc3, 0xe2, line).is_some();
    let least = if encoding.is_single_byte() { 3 } else { 8 };
    is_western || multibyte_characters(line) >= least
}

/// The encoding of a text, judged from its first bytes outside ASCII.
fn examine(mut text: impl Read) -> io::Result<&'static Encoding> {
    let mut block = vec![0; BLOCK_BYTES];
    let mut evidence = Vec::new();
    let mut blocks_left = FURTHER_BLOCKS;
    while blocks_left > 0 && evidence.len() < EVIDENCE_BYTES {
        let mut length = read_full(&mut text, &mut block[..BLOCK_BYTES - 1024])?;
        // A block ends with its line if it can, so that no character is cut.
        while length > 0 && length < BLOCK_BYTES && block[length - 1] != b'\n' {
            let read = read_full(&mut text, &mut block[length..=length])?;
            length += read;
            if read == 0 {
                break;
            }
        }
        let is_first = evidence.is_empty();
        let block = &block[..length];
        if !block.is_ascii() {
            let lines = block.split_inclusive(|byte| matches!(byte, b'\n' | b'\r'));
            for line in lines.filter(|line| !line.is_ascii()) {
                evidence.extend_from_slice(line);
            }
        }
        if length == 0 || is_first && !evidence.is_empty() && is_mostly_utf8(&evidence) {
            return Ok(if is_first { UTF_8 } else { code_page::guess(&evidence) });
        }
        blocks_left -= usize::from(!evidence.is_empty());
    }
    Ok(code_page::guess(&evidence))
}

/// UTF-8 with a few damaged bytes is reported as such, not read as something else.
fn is_mostly_utf8(text: &[u8]) -> bool {
    multibyte_characters(text) >= text.utf8_chunks().filter(|chunk| !chunk.invalid().is_empty()).count()
}

/// In UTF-16, delimiters and digits have a zero byte, always on the same side. So may a table with NUL
/// cells, but its line breaks stand alone, and its text comes in runs.
fn unmarked_utf16(head: &[u8]) -> Option<&'static Encoding> {
    let units = head.as_chunks::<2>().0;
    let count = |is_one: &dyn Fn(&[u8; 2]) -> bool| units.iter().filter(|unit| is_one(unit)).count();
    let is_text = |byte: &u8| byte.is_ascii_graphic() || byte.is_ascii_whitespace();
    // Kana and ideographs look like two letters too, but they come with bytes outside ASCII.
    let has_runs =
        count(&|unit| unit.iter().all(is_text)) > 8 * count(&|unit| !unit.is_ascii()) + units.len() / 64;
    let fits = |&(_, high): &(_, usize)| {
        let zeros = count(&|unit| unit[high] == 0);
        let stands_out = zeros * 8 > units.len() && count(&|unit| unit[1 - high] == 0) * 8 < zeros;
        let is_break = |byte: u8| matches!(byte, b'\n' | b'\r');
        let whole_breaks = count(&|unit| unit[high] == 0 && is_break(unit[1 - high]));
        stands_out && whole_breaks * 2 >= count(&|unit| is_break(unit[0]) || is_break(unit[1]))
    };
    [(UTF_16LE, 1), (UTF_16BE, 0)].into_iter().find(fits).filter(|_| !has_runs).map(|(encoding, _)| encoding)
}

struct Transcoder {
    stream: BufReader<ByteStream>,
    decoder: Decoder,
    invalid: Option<InputError>,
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
                return Err(self.invalid.take().map_or(io::ErrorKind::InvalidData.into(), io::Error::other));
            } else if written > 0 {
                return Ok(written);
            }
        }
        Ok(0)
    }
}
