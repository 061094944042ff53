//! Finds the fields of a regular chunk, 64 bytes at a time, as bit masks.

use spilljoin_platform::Vectors;

use super::Dialect;

/// Sets each bit that has an odd number of set bits at or below it.
#[inline(always)]
fn prefix_xor(bits: u64) -> u64 {
    [1, 2, 4, 8, 16, 32].iter().fold(bits, |bits, shift| bits ^ bits << shift)
}

/// What indexing a regular chunk showed.
pub(super) struct Indexed {
    pub rows: usize,
    pub has_quoted_newline: bool,
}

/// Fills `starts` with where each field starts. Gives `None` unless
/// every row has `width` fields and ends in LF or CRLF, and every quote is in its proper place.
pub(super) fn index(chunk: &[u8], dialect: &Dialect, width: usize, starts: &mut Vec<u32>) -> Option<Indexed> {
    Vectors::best().run(
        #[inline(always)]
        |vectors| index_with(vectors, chunk, dialect, width, starts),
    )
}

#[inline(always)]
fn index_with(
    vectors: Vectors,
    chunk: &[u8],
    dialect: &Dialect,
    width: usize,
    starts: &mut Vec<u32>,
) -> Option<Indexed> {
    let delimiter = dialect.delimiter;
    let has_quoting = dialect.quote.is_some();
    let mut quoted_newlines = 0;
    let (blocks, rest) = chunk.as_chunks::<64>();
    let mut last = [0; 64];
    last[..rest.len()].copy_from_slice(rest);
    // What the previous block's final byte was.
    let mut in_quotes = 0u64;
    let mut after_separator = 1;
    let mut after_close = 0;
    let mut after_cr = 0;
    let mut irregular = 0;
    let mut count = 1;
    let mut lines = 0;
    for (number, block) in blocks.iter().chain([&last]).enumerate() {
        let quotes = vectors.positions(block, b'"');
        let mut lf = vectors.positions(block, b'\n');
        let mut cr = vectors.positions(block, b'\r');
        let mut separators = vectors.positions(block, delimiter) | lf;
        if quotes | in_quotes | after_close != 0 {
            let inside = prefix_xor(quotes) ^ in_quotes;
            quoted_newlines |= (lf | cr) & inside;
            separators &= !inside;
            lf &= !inside;
            cr &= !inside;
            let opens = quotes & inside;
            let closes = quotes & !inside;
            let follows_close = closes << 1 | after_close;
            irregular |= opens & !(separators << 1 | after_separator | follows_close);
            irregular |= follows_close & !(separators | cr | opens);
            irregular |= if has_quoting { 0 } else { quotes };
            in_quotes = ((inside as i64) >> 63) as u64;
            after_close = closes >> 63;
        }
        irregular |= (cr << 1 | after_cr) & !lf;
        after_separator = separators >> 63;
        after_cr = cr >> 63;
        lines += lf.count_ones() as usize;

        if starts.len() < count + 64 {
            starts.resize(count + 4096, 0);
        }
        let base = number as u32 * 64 + 1;
        let found = separators.count_ones() as usize;
        // Writing eight at a time, needed or not, costs less than a mispredicted loop exit.
        for eight in starts[count..count + 64].as_chunks_mut::<8>().0 {
            for start in eight {
                *start = base + separators.trailing_zeros();
                separators &= separators.wrapping_sub(1);
            }
            if separators == 0 {
                break;
            }
        }
        count += found;
    }
    let ends_lines =
        || starts[..count].iter().step_by(width).skip(1).all(|&end| chunk[end as usize - 1] == b'\n');
    let is_blank = |pair: &[u32]| {
        matches!(
            chunk[pair[0] as usize..pair[1] as usize],
            [b'\n'] | [b'\r', b'\n'] | [0x1a, b'\n'] | [0x1a, b'\r', b'\n']
        )
    };
    let regular = irregular | in_quotes == 0
        && count - 1 == lines * width
        && starts[count - 1] as usize == chunk.len()
        && ends_lines()
        && !(width == 1 && starts[..count].windows(2).any(is_blank));
    regular.then_some(Indexed { rows: lines, has_quoted_newline: quoted_newlines != 0 })
}

#[cfg(test)]
mod tests {
    use super::super::normalize::normalize;
    use super::*;

    #[test]
    fn whatever_the_index_accepts_the_plain_reader_reads_the_same() {
        let mut rng = fastrand::Rng::with_seed(1);
        let pieces = ["a", "bcdefgh", "\"x,\n\"\"\r\"", "", "\"\"", "\"", "\r", "\n", ","];
        let mut accepted = 0;
        let mut starts = Vec::new();
        for _ in 0..20_000 {
            let width = rng.usize(1..4);
            let dialect = &Dialect::standard(b',');
            let mut text = String::new();
            for field in 1..=width * rng.usize(0..12) {
                let odd = rng.usize(..40) == 0;
                for _ in 0..=usize::from(odd) {
                    text += pieces[rng.usize(..if odd { 9 } else { 5 })];
                }
                text += if field % width > 0 { "," } else { ["\n", "\r\n"][rng.usize(..2)] };
            }
            let mut normalized = Vec::new();
            let mut origins = Vec::new();
            let plain = normalize(text.as_bytes(), 0, dialect, width, &mut normalized, &mut origins);
            if let Some(Indexed { rows, .. }) = index(text.as_bytes(), dialect, width, &mut starts) {
                accepted += 1;
                assert!(plain.is_ok(), "{text:?}");
                assert!(starts.iter().step_by(width).take(rows).eq(&origins), "{text:?}");
            }
            if plain.is_ok() {
                assert_eq!(
                    index(&normalized, dialect, width, &mut starts).map(|indexed| indexed.rows),
                    Some(origins.len()),
                    "{text:?}"
                );
            }
        }
        assert!(accepted > 5000, "{accepted}");
    }
}
