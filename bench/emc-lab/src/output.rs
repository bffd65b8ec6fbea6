//! Standard output, which carries a command's result and nothing else.

use std::io::{Write, stdout};

use anyhow::Result;
use serde::Serialize;

/// Within one version, JSON fields and CSV columns are only ever added.
pub const FORMAT_VERSION: u32 = 1;

#[derive(Serialize)]
struct Document<'a, T> {
    format: &'a str,
    format_version: u32,
    #[serde(flatten)]
    content: T,
}

/// Prints `content` as a JSON document that says what it is.
pub fn json(format: &str, content: impl Serialize) -> Result<()> {
    text(&serde_json::to_string_pretty(&Document {
        format,
        format_version: FORMAT_VERSION,
        content,
    })?)
}

/// Like `println!`, but a closed pipe is an error and not a panic.
pub fn text(text: &str) -> Result<()> {
    Ok(writeln!(stdout(), "{}", text.trim_end())?)
}

/// Prints names and values in two columns.
pub fn fields(fields: &[(&str, String)]) -> Result<()> {
    let width = fields.iter().map(|(name, _)| name.len()).max().unwrap_or(0);
    fields
        .iter()
        .try_for_each(|(name, value)| text(&format!("{name:width$}  {value}")))
}

pub fn warn(warnings: &[String]) {
    for warning in warnings {
        eprintln!("warning: {warning}");
    }
}
