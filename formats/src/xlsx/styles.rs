//! The number format of each cell style.

use std::collections::HashMap;

use spilljoin_types::InputError;

use super::number_format::NumberFormat;
use super::past_limit;
use super::xml::Xml;

/// Excel allows 65,490 styles and 250 number formats. Other programs write more.
const MAX_STYLES: usize = 250_000;
const MAX_FORMATS: usize = 10_000;

#[derive(Default)]
pub(super) struct Styles {
    /// The id of each style's number format.
    format_ids: Vec<u32>,
    custom: HashMap<u32, NumberFormat>,
}

impl Styles {
    pub fn read(mut xml: Xml) -> Result<Self, InputError> {
        const LIST_DEPTH: usize = 2;
        let mut styles = Self::default();
        while xml.enter_next(0)? {
            // Conditional formats and named styles have elements of the same names, in lists of their own.
            match xml.tag().name() {
                "numFmts" if xml.depth() == LIST_DEPTH => styles.read_formats(&mut xml)?,
                "cellXfs" if xml.depth() == LIST_DEPTH => styles.read_cell_styles(&mut xml)?,
                _ => {}
            }
        }
        Ok(styles)
    }

    fn read_formats(&mut self, xml: &mut Xml) -> Result<(), InputError> {
        let list = xml.depth();
        while xml.enter_child(list)? {
            if let [Some(id), Some(code)] = xml.tag().attributes(["numFmtId", "formatCode"])?
                && let Ok(id) = id.parse()
            {
                self.custom.insert(id, NumberFormat::parse(&code));
            }
            if self.custom.len() > MAX_FORMATS {
                return Err(past_limit("more than 10,000 number formats"));
            }
        }
        Ok(())
    }

    fn read_cell_styles(&mut self, xml: &mut Xml) -> Result<(), InputError> {
        let list = xml.depth();
        while xml.enter_child(list)? {
            if self.format_ids.len() == MAX_STYLES {
                return Err(past_limit("more than 250,000 cell styles"));
            }
            let [id] = xml.tag().attributes(["numFmtId"])?;
            self.format_ids.push(id.and_then(|id| id.parse().ok()).unwrap_or(0));
        }
        Ok(())
    }

    pub fn format(&self, style: usize) -> &NumberFormat {
        match self.format_ids.get(style) {
            Some(id) => self.custom.get(id).unwrap_or_else(|| NumberFormat::built_in(*id)),
            None => &NumberFormat::Plain,
        }
    }

    pub fn memory_bytes(&self) -> u64 {
        (size_of::<u32>() * self.format_ids.capacity() + NumberFormat::MOST_BYTES * self.custom.len()) as u64
    }
}
