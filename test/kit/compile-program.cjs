// Type-checks standard input as if it were the file that is named, and prints that file's errors as JSON.
const { readFileSync } = require('node:fs');
const { resolve } = require('node:path');
const ts = require('typescript');

const file = resolve(process.argv[2]);
const source = readFileSync(0, 'utf8');
const { config } = ts.readConfigFile(resolve(__dirname, '../../tsconfig.json'), ts.sys.readFile);
const { options } = ts.convertCompilerOptionsFromJson(config.compilerOptions, resolve(__dirname, '../..'));
const host = ts.createCompilerHost(options);
host.readFile = (name) => (resolve(name) === file ? source : ts.sys.readFile(name));
host.jsDocParsingMode = ts.JSDocParsingMode.ParseNone;

const program = ts.createProgram([file], { ...options, rootDir: resolve(__dirname, '../..') }, host);
const parsed = program.getSourceFile(file);
const errors = [...program.getSyntacticDiagnostics(parsed), ...program.getSemanticDiagnostics(parsed)].map((error) => ({
  line: parsed.getLineAndCharacterOfPosition(error.start).line,
  text: ts.flattenDiagnosticMessageText(error.messageText, '\n'),
}));
console.log(JSON.stringify(errors));
