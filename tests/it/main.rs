//! The command, run as users run it.

mod cluster;
mod exchange;
mod experiments;
mod failures;
mod harness;
mod hosts;
mod inputs;
mod keys;
mod library;
mod maintain;
mod manual;
mod memory;
mod oracle;
mod other_readers;
mod paths;
mod properties;
mod reports;
mod results;
mod text;
mod typed;
mod watching;
