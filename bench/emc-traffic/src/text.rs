//! Text files, however an editor or a shell saved them.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use encoding_rs::UTF_8;

/// Reads UTF-8, or what a byte-order mark says, with any kind of line ending.
/// Bytes that are neither become replacement characters.
pub fn read(path: &Path) -> Result<String> {
    let bytes = fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
    let (text, ..) = UTF_8.decode(&bytes);
    ensure!(
        !text.contains('\0'),
        "{} is not text, or is UTF-16 without a byte-order mark",
        path.display()
    );
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}
