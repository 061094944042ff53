//! The command, run as users run it.

mod cluster;
mod dialects;
mod encodings;
mod exchange;
mod experiments;
mod failures;
mod harness;
mod hints;
mod hosts;
mod inputs;
mod keys;
mod library;
mod long_rows;
mod maintain;
mod manual;
mod memory;
mod names;
mod oracle;
mod other_readers;
mod paths;
mod properties;
mod reports;
mod results;
mod text;
mod typed;
mod watching;
