//! Running programs where the switch is.

use std::os::unix::process::CommandExt;
use std::process::Command;

use anyhow::Result;
use emc_switch::tool;

use super::lab::Switch;

const TIMEOUT: &str = "--timeout=60";

impl Switch {
    /// The command line that runs `words` there.
    fn command_line(&self, words: &[&str]) -> Result<Vec<String>> {
        let mut line = Vec::new();
        if self.sudo {
            line.extend(["sudo", "--non-interactive"]);
        }
        if let Some(container) = &self.docker {
            line.extend(["docker", "exec", "--interactive", container]);
        }
        line.extend(words);

        // ssh cannot do without a shell at the other end.
        let quoted;
        if let Some(host) = &self.ssh {
            quoted = shlex::try_join(line)?;
            line = vec![
                "ssh",
                "-oBatchMode=yes",
                "-oConnectTimeout=10",
                host,
                &quoted,
            ];
        }
        Ok(line.into_iter().map(str::to_owned).collect())
    }

    pub fn run(&self, words: &[&str], input: &str) -> Result<String> {
        let line = self.command_line(words)?;
        let mut command = Command::new(&line[0]);
        // Out of the terminal's reach, so that Ctrl-C cannot stop a clean-up.
        tool::output_with_input(command.args(&line[1..]).process_group(0), input)
    }

    pub fn vsctl(&self, args: &[impl AsRef<str>]) -> Result<String> {
        let args = args.iter().map(AsRef::as_ref);
        self.run(
            &Vec::from_iter(["ovs-vsctl", TIMEOUT].into_iter().chain(args)),
            "",
        )
    }

    pub fn appctl(&self, args: &[&str]) -> Result<String> {
        self.run(&[&["ovs-appctl", TIMEOUT], args].concat(), "")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn words_come_through_the_remote_shell_as_they_are() {
        let lab = "ssh = 'dut'\ninput.type = ''\noutput.type = ''";
        let mut switch: Switch = toml::from_str(lab).unwrap();
        let word = "a \"b\" 'c' $HOME `id`; *";
        let line = switch.command_line(&["printf", "%s", word]).unwrap();
        let mut shell = Command::new("sh");
        assert_eq!(
            tool::output(shell.arg("-c").args(line.last())).unwrap(),
            word
        );

        (switch.sudo, switch.docker) = (true, Some("ovs".to_owned()));
        assert_eq!(
            switch.command_line(&["true"]).unwrap()[3..],
            [
                "dut",
                "sudo --non-interactive docker exec --interactive ovs true"
            ]
        );
    }
}
