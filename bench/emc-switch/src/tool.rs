//! Running short-lived programs.

use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};

/// The program's name without its directory.
pub(crate) fn name(command: &Command) -> String {
    let program = Path::new(command.get_program());
    program
        .file_name()
        .unwrap_or_default()
        .to_string_lossy()
        .into_owned()
}

/// Runs `command` and returns what it printed, or fails with its complaints.
pub(crate) fn output(command: &mut Command) -> Result<String> {
    let name = name(command);
    let output = command
        .stdin(Stdio::null())
        .output()
        .with_context(|| format!("cannot run {name}"))?;
    // `patch`, for one, complains on standard output.
    let complaints = if output.stderr.is_empty() {
        &output.stdout
    } else {
        &output.stderr
    };
    ensure!(
        output.status.success(),
        "{name} failed ({}): {}",
        output.status,
        String::from_utf8_lossy(complaints).trim()
    );
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}
