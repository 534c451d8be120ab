const { workspace } = require("vscode");
const { LanguageClient } = require("vscode-languageclient/node");

let client;

exports.activate = () => {
  const command = workspace.getConfiguration("popspec").get("command");
  const documentSelector = ["file", "untitled"].map((scheme) => ({ scheme, language: "popspec" }));
  client = new LanguageClient("popspec", "popspec", { command, args: ["lsp"] }, { documentSelector });
  return client.start();
};

exports.deactivate = () => client?.stop();
