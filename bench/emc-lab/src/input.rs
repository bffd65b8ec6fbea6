//! What users give us to read.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use emc_traffic::text;
use serde_json::Value;

use crate::output::FORMAT_VERSION;

pub const TRACE_HELP: &str = "A capture, recording or packet log, or - for standard input. \
    Several files are read in turn, as one trace";

/// Returns the name of a JSON document's format, and the document.
pub fn document(path: &Path) -> Result<(String, Value)> {
    let foreign = || format!("{} is not what emc-lab prints with --json", path.display());
    let document: Value = serde_json::from_str(&text::read(path)?).with_context(foreign)?;
    let format = document["format"].as_str().with_context(foreign)?;
    let version = &document["format_version"];
    ensure!(
        *version == FORMAT_VERSION,
        "{} has format_version {version}, but this emc-lab reads {FORMAT_VERSION}",
        path.display()
    );
    Ok((format.to_owned(), document))
}
