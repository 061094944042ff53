//! Guesses the code page of text that is not UTF-8.
//!
//! Most such files are Windows-1252, and a detector that is made for prose misjudges tables: to it, `£5`
//! is Polish and `5 µg` Slovak. So its guess is taken only if the text makes little sense in Windows-1252.

use std::collections::HashSet;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, WINDOWS_1252};

/// The letters outside ASCII of the languages that Windows-1252 serves.
const WESTERN: [&str; 9] = [
    "àâæçéèêëîïôœùûü",
    "äöüßé",
    "áéíóúüñ",
    "áàâãçéêíóôõúü",
    "àèéìíïòóùúüç",
    "åäöæøéü",
    "áðéíóúýþæöø",
    "äöõüšž",
    "áéèëíïóöúü",
];
/// The same for the other code pages of the Latin alphabet.
const OTHER_LATIN: [&str; 9] = [
    "áčďéěíňóřšťúůýž",
    "áäčďéíĺľňóôŕšťúýž",
    "ąćęłńóśźż",
    "áéíóöőúüű",
    "čćđšž",
    "ăâîşţ",
    "çğıiöşüâîû",
    "ąčęėįšųūž",
    "āčēģīķļņšūž",
];
/// Signs that Western text has between letters.
const JOINERS: &str = "‘’´–—…·×÷•°º®™©\u{a0}\u{ad}";
/// One word in so many must be impossible in Windows-1252 to rule it out.
const GARBLED_SHARE: usize = 8;

/// How a word with bytes outside ASCII reads in Windows-1252.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Word {
    /// Signs and units where they belong, such as `£`, `µg` or `m²`.
    Signs,
    Letters,
    /// As no Western text would have it, such as `Wroc³aw` or `Ìîñêâà`.
    Garbled,
}

/// The code page of these lines.
pub(super) fn guess(lines: &[u8]) -> &'static Encoding {
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    for line in lines.split_inclusive(|byte| matches!(byte, b'\n' | b'\r')) {
        if words(line).any(|word| judge(word) != Word::Signs) {
            detector.feed(line, false);
        }
    }
    detector.feed(&[], true);
    let other = detector.guess(None, Utf8Detection::Deny);

    // A value that repeats is no more evidence than it was once.
    let distinct: HashSet<_> = words(lines).collect();
    let telling: Vec<_> = distinct.into_iter().filter(|word| judge(word) != Word::Signs).collect();
    let garbled = telling.iter().filter(|word| judge(word) == Word::Garbled).count();
    let is_ruled_out = garbled > 0 && garbled * GARBLED_SHARE >= telling.len();
    let fit = |encoding, alphabets| share_of_one_language(&telling, encoding, alphabets);
    let fits_better = fit(other, &OTHER_LATIN) > fit(WINDOWS_1252, &WESTERN).max(0.8);
    if is_ruled_out || fits_better { other } else { WINDOWS_1252 }
}

fn words(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split(|byte| byte.is_ascii() && !byte.is_ascii_alphabetic()).filter(|word| !word.is_ascii())
}

fn judge(word: &[u8]) -> Word {
    let text = WINDOWS_1252.decode_without_bom_handling(word).0;
    let is_letter = |c: char| c.is_alphabetic() && !"µªºƒˆ".contains(c);
    let is_sign = |c: char| !is_letter(c);
    let mut parts = text.split(|c| JOINERS.contains(c)).map(|part| {
        let letters = part.trim_matches(is_sign);
        let count = letters.chars().count();
        let is_foreign = |c: &char| !c.is_ascii();
        let foreign: Vec<_> = part.chars().filter(is_foreign).collect();
        let signs: HashSet<_> = foreign.iter().filter(|&&c| is_sign(c)).collect();
        let longest_run = letters.split(|c: char| c.is_ascii()).map(|run| run.chars().count()).max();
        // These three are letters in Polish, and do not touch a whole word as signs.
        let has_lettered_edge = count > 3 && (part.starts_with('£') || part.ends_with(['³', '¿']));
        let has_no_ascii = count > 1 && longest_run == Some(count);
        if part.contains(char::is_control)
            || letters.contains(is_sign)
            || signs.len() > 2
            || longest_run > Some(2)
            || has_no_ascii
            || has_lettered_edge
        {
            Word::Garbled
        } else if letters.is_ascii() {
            Word::Signs
        } else {
            Word::Letters
        }
    });
    let first = parts.next().unwrap_or(Word::Signs);
    parts.fold(first, |worst, part| if worst == Word::Garbled || part == Word::Signs { worst } else { part })
}

/// The largest share of the words whose letters are all of one alphabet.
fn share_of_one_language(words: &[&[u8]], encoding: &'static Encoding, alphabets: &[&str]) -> f64 {
    let words: Vec<_> = words.iter().map(|word| encoding.decode_without_bom_handling(word).0).collect();
    let spelled_in = |alphabet: &&str| {
        let fits =
            |c: char| c.is_ascii() || !c.is_alphabetic() || c.to_lowercase().any(|c| alphabet.contains(c));
        words.iter().filter(|word| word.chars().all(fits)).count()
    };
    alphabets.iter().map(spelled_in).max().unwrap_or(0) as f64 / words.len().max(1) as f64
}

#[cfg(test)]
mod tests {
    use super::*;

    fn reads_back(label: &str, values: &str) {
        let text: String =
            values.split('|').zip(1..).map(|(value, row)| format!("{row},{value}\n")).collect();
        for text in [text.clone(), text.repeat(200)] {
            let (bytes, _, is_lossy) = Encoding::for_label(label.as_bytes()).unwrap().encode(&text);
            assert!(!is_lossy, "{values}");
            let guessed = guess(&bytes);
            assert!(guessed.decode(&bytes).0 == text, "{values} taken for {}", guessed.name());
        }
    }

    #[test]
    fn signs_units_and_western_names_are_windows_1252() {
        let columns = "£1.50|£20 ~ 5 µg|10 µmol/L|µS ~ 20°C|±0.5|12 m²|3 cm³ ~ €5|¥100|50¢ ~ ££|£££|€€€€ ~ ½ cup|¼|¾ \
             ~ §12|¶3|©2024|Acme®|Foo™ ~ “it’s”|a–b|wait… ~ José £5|Zoë £6 ~ Søren|Michèle|Nicolò|Muñoz|São Paulo \
             ~ Mère ~ ação|informações|Nº 5|1ª ~ Þórður|Ýr ~ Hääl|päivää ~ ¿Qué?|¡Hola! ~ £5m|£m|£bn ~ 1\u{a0}000\u{a0}€ ~ ß ~ Ø 12";
        for values in columns.split(" ~ ") {
            reads_back("windows-1252", values);
        }
    }

    #[test]
    fn real_text_in_another_code_page_is_read_in_it() {
        let texts = [
            ("windows-1250", "Řeka teče přes údolí|děti běží k řece"),
            ("windows-1250", "Wrocław|Łódź|Paweł Wałęsa|Częstochowa|Białystok"),
            ("iso-8859-2", "Kraków i Poznań są piękne|książka leży na stole|świeży chleb"),
            (
                "windows-1250",
                "Győr és Pécs között|az első szőlő már érik|gyönyörű műsor|tűzoltó és rendőr|Hódmezővásárhely|időjárás előrejelzés",
            ),
            ("windows-1254", "İstanbul'da yaşıyorum|Diyarbakır|öğrenci çalışıyor"),
            ("windows-1251", "Москва|Санкт-Петербург|Иван Петров"),
            ("koi8-r", "Москва|Санкт-Петербург|Иван Петров"),
            ("windows-1253", "Αθήνα|Θεσσαλονίκη|Καλημέρα κόσμε"),
            ("shift_jis", "東京都渋谷区|山田太郎|テストです"),
            ("gbk", "北京市朝阳区|上海市浦东新区|我们的公司"),
            ("euc-kr", "서울특별시|김철수|안녕하세요"),
        ];
        for (label, values) in texts {
            reads_back(label, values);
        }
    }
}
