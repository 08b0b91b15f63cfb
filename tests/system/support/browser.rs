//! Headless Chromium, driven through its debugging pipe.

use super::{PATIENCE, Value, json, until};
use std::process::Stdio;
use tempfile::TempDir;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::process::{Child, ChildStdin, ChildStdout, Command};

const NAMES: [&str; 3] = ["chromium", "chromium-browser", "google-chrome"];
const FLAGS: &str = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking \
                     --disable-component-update --disable-sync --no-proxy-server --remote-debugging-pipe";

/// That nothing sticks out at the side.
pub const FITS: &str =
    "document.documentElement.scrollWidth <= document.documentElement.clientWidth";

pub fn shows(text: &str) -> String {
    format!("document.body.innerText.includes({})", json!(text))
}

pub struct Browser {
    commands: ChildStdin,
    replies: BufReader<ChildStdout>,
    session: Option<Value>,
    last_id: u64,
    tabs_left: u32,
    _process: Child,
    _profile: TempDir,
}

impl Browser {
    pub async fn start() -> Self {
        let on_path = || {
            std::env::split_paths(env!("PATH"))
                .flat_map(|folder| NAMES.map(|name| folder.join(name)))
                .find(|path| path.is_file())
        };
        let program = std::env::var_os("CHROMIUM")
            .map(Into::into)
            .or_else(on_path);
        let profile = TempDir::new().unwrap();
        let mut command = Command::new("sh");
        // Chromium wants the pipe on descriptors 3 and 4.
        command.args([
            "-c",
            r#"exec "$0" "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1"#,
        ]);
        command.arg(
            program.expect(
                "the status page's tests need Chromium: install it, or name it in CHROMIUM",
            ),
        );
        command
            .args(FLAGS.split_whitespace())
            .arg(format!("--user-data-dir={}", profile.path().display()));
        command.arg("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1");
        command.args(nix::unistd::geteuid().is_root().then_some("--no-sandbox"));
        let mut process = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .kill_on_drop(true)
            .spawn()
            .unwrap();
        let (commands, replies) = (
            process.stdin.take().unwrap(),
            BufReader::new(process.stdout.take().unwrap()),
        );
        let mut browser = Self {
            commands,
            replies,
            session: None,
            last_id: 0,
            tabs_left: 2000,
            _process: process,
            _profile: profile,
        };
        let target = browser
            .call("Target.createTarget", json!({ "url": "about:blank" }))
            .await;
        let attached = browser
            .call(
                "Target.attachToTarget",
                json!({ "targetId": target["targetId"], "flatten": true }),
            )
            .await;
        browser.session = Some(attached["sessionId"].clone());
        browser
    }

    pub async fn open(&mut self, url: &str, width: u32, scheme: &str) {
        let screen =
            json!({ "width": width, "height": 800, "deviceScaleFactor": 1, "mobile": false });
        self.call("Emulation.setDeviceMetricsOverride", screen)
            .await;
        self.call(
            "Emulation.setEmulatedMedia",
            json!({ "features": [{ "name": "prefers-color-scheme", "value": scheme }] }),
        )
        .await;
        self.call("Page.navigate", json!({ "url": url })).await;
        self.until("document.readyState == 'complete' && !!document.querySelector('main')")
            .await;
    }

    /// The page's own. [`Self::evaluate`] still works.
    pub async fn disable_scripts(&mut self) {
        self.call(
            "Emulation.setScriptExecutionDisabled",
            json!({ "value": true }),
        )
        .await;
    }

    pub async fn press(&mut self, key: &str) {
        let (code, text) = match key {
            "Tab" => (9, ""),
            "Enter" => (13, "\r"),
            _ => (key.chars().next().unwrap() as u32, key),
        };
        for event in ["keyDown", "keyUp"] {
            self.call(
                "Input.dispatchKeyEvent",
                json!({ "type": event, "key": key, "text": text, "windowsVirtualKeyCode": code }),
            )
            .await;
        }
    }

    /// Presses Tab until `condition` holds of the element that has the focus.
    pub async fn tab_to(&mut self, condition: &str) {
        self.until(&format!(
            "document.readyState == 'complete' && [...document.querySelectorAll('a, input, select')].some(it => it.{condition})"
        ))
        .await;
        while self
            .evaluate(&format!("document.activeElement.{condition}"))
            .await
            != true
        {
            self.tabs_left = self
                .tabs_left
                .checked_sub(1)
                .unwrap_or_else(|| panic!("Tab never reaches {condition}"));
            self.press("Tab").await;
        }
    }

    /// A link or a button, by keyboard.
    pub async fn follow(&mut self, text: &str) {
        let is_button = self
            .evaluate(&format!(
                "!!document.querySelector('input[type=submit][value={}]')",
                json!(text)
            ))
            .await
            == true;
        self.tab_to(&format!(
            "{} == {}",
            if is_button { "value" } else { "textContent" },
            json!(text)
        ))
        .await;
        self.submit().await;
    }

    pub async fn search(&mut self, text: &str) {
        self.tab_to("name == 'q'").await;
        self.call("Input.insertText", json!({ "text": text })).await;
        self.submit().await;
    }

    /// Presses Enter, and waits for the next page.
    async fn submit(&mut self) {
        self.evaluate("window.isOld = true").await;
        self.press("Enter").await;
        self.until("!window.isOld && document.readyState == 'complete'")
            .await;
    }

    pub async fn evaluate(&mut self, expression: &str) -> Value {
        self.call(
            "Runtime.evaluate",
            json!({ "expression": expression, "returnByValue": true }),
        )
        .await["result"]["value"]
            .take()
    }

    #[track_caller]
    pub fn until(&mut self, condition: &str) -> impl Future<Output = ()> {
        until(async move || self.evaluate(condition).await == true)
    }

    async fn call(&mut self, method: &str, params: Value) -> Value {
        self.last_id += 1;
        let mut call = json!({ "id": self.last_id, "method": method, "params": params });
        self.session
            .iter()
            .for_each(|session| call["sessionId"] = session.clone());
        self.commands
            .write_all(format!("{call}\0").as_bytes())
            .await
            .unwrap();
        loop {
            let mut message = Vec::new();
            tokio::time::timeout(PATIENCE, self.replies.read_until(0, &mut message))
                .await
                .unwrap()
                .unwrap();
            message.pop().expect("Chromium has gone");
            let mut reply: Value = serde_json::from_slice(&message).unwrap();
            if reply["id"] == self.last_id {
                return reply["result"].take();
            }
        }
    }
}
