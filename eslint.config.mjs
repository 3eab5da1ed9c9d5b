import js from "@eslint/js";
import globals from "globals";

export default [
  { ignores: ["**/.*/", "dist/"] },
  {
    ...js.configs.recommended,
    files: ["osysd/**/*.js", "examples/**/*.js"],
    languageOptions: { globals: globals.browser },
  },
];
